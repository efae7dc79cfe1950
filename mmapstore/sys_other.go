//go:build !linux

package mmapstore

import (
	"encoding/hex"
	"errors"
	"os"
	"strings"

	"github.com/warmcached/warmcached/internal/sys/unix"
)

func currentBootID() (id BootID) {
	text, _ := unix.Sysctl("kern.bootsessionuuid") // Unknown means zero, which matches no boot.
	raw, _ := hex.DecodeString(strings.ReplaceAll(text, "-", ""))
	copy(id[:], raw)
	return id
}

func identify(handle *os.File) identity {
	var st unix.Stat_t
	_ = unix.Fstat(int(handle.Fd()), &st) // It cannot fail on an open descriptor.
	return identity{Inode: st.Ino, BirthNanos: uint64(st.Btim.Nano())}
}

func anonymousFile() (*os.File, error) {
	handle, err := os.CreateTemp("", "warmcached")
	if err != nil {
		return nil, err
	}
	if err := os.Remove(handle.Name()); err != nil {
		return nil, errors.Join(err, handle.Close())
	}
	return handle, nil
}

func allocateBlocks(handle *os.File, from, size int64) error {
	return rewriteBlocks(handle, from, size)
}

func canFillHoles(*os.File) bool { return false }

func inMemory(*os.File) bool { return false }

func mountID(*os.File) uint64 { return 0 }

func readHugePageSize() int64 { return PrefaultUnit }

func allocateHugePages(*os.File, []byte, int64, int64) {}

func collapse(*os.File, []byte, int64, int64) {}

func populate(_ *os.File, mem []byte) { _ = unix.Madvise(mem, unix.MADV_WILLNEED) }

func advise(_ *os.File, mem []byte, random bool) {
	if random {
		_ = unix.Madvise(mem, unix.MADV_RANDOM)
	}
}

func lockMemory(mem []byte) error { return unix.Mlock(mem) }
