package mmapstore

import (
	"encoding/hex"
	"errors"
	"os"
	"slices"
	"strconv"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/warmcached/warmcached/internal/sys/sysmem"
)

func currentBootID() (id BootID) {
	text, _ := os.ReadFile("/proc/sys/kernel/random/boot_id") // Unknown means zero, which matches no boot.
	raw, _ := hex.DecodeString(strings.ReplaceAll(strings.TrimSpace(string(text)), "-", ""))
	copy(id[:], raw)
	return id
}

// identify leaves the device number out: it can differ between two containers
// that mount the same volume.
func identify(handle *os.File) identity {
	var x unix.Statx_t
	if unix.Statx(int(handle.Fd()), "", unix.AT_EMPTY_PATH, unix.STATX_INO|unix.STATX_BTIME, &x) == nil {
		if x.Mask&unix.STATX_BTIME == 0 {
			return identity{Inode: x.Ino}
		}
		return identity{Inode: x.Ino, BirthNanos: uint64(x.Btime.Sec)*1e9 + uint64(x.Btime.Nsec)}
	}
	var st unix.Stat_t
	_ = unix.Fstat(int(handle.Fd()), &st) // It cannot fail on an open descriptor.
	return identity{Inode: st.Ino}
}

func anonymousFile() (*os.File, error) {
	fd, err := unix.MemfdCreate("warmcached", unix.MFD_CLOEXEC)
	if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(fd), "warmcached"), nil
}

// allocateBlocks leaves the file's length alone where the filesystem can. If another program
// has cut the file short, zeros must not take the place of what is lost.
//
// It works in steps, since tmpfs undoes a call that a signal interrupts, and Go's runtime
// sends signals.
func allocateBlocks(handle *os.File, from, size int64) error {
	const step = 16 << 20
	mode := uint32(unix.FALLOC_FL_KEEP_SIZE)
	for off := from; off < size; {
		switch err := unix.Fallocate(int(handle.Fd()), mode, off, min(step, size-off)); {
		case errors.Is(err, unix.EOPNOTSUPP) && mode != 0: // as on NFS
			mode = 0
		case errors.Is(err, unix.EOPNOTSUPP):
			return rewriteBlocks(handle, from, size)
		case err == nil:
			off += step
		case !errors.Is(err, unix.EINTR):
			return err
		}
	}
	return nil
}

func inMemory(handle *os.File) bool {
	var fs unix.Statfs_t
	return unix.Fstatfs(int(handle.Fd()), &fs) == nil && fs.Type == unix.TMPFS_MAGIC
}

// canFillHoles reports whether storage can be put behind pages while their
// neighbours are being written. The file must have at least one byte.
func canFillHoles(handle *os.File) bool {
	return !errors.Is(unix.Fallocate(int(handle.Fd()), 0, 0, 1), unix.EOPNOTSUPP)
}

func readHugePageSize() int64 {
	text, _ := os.ReadFile("/sys/kernel/mm/transparent_hugepage/hpage_pmd_size")
	size, _ := strconv.ParseInt(strings.TrimSpace(string(text)), 10, 64)
	return max(size, PrefaultUnit)
}

// allocateHugePages backs a range of mem with huge pages where it can.
// Collapsing a range that holds one small page is ten times quicker than
// collapsing a full one, and an empty range cannot be collapsed at all.
func allocateHugePages(handle *os.File, mem []byte, from, to int64) {
	if !inMemory(handle) {
		return
	}
	huge := hugePageSize()
	for off := roundUp(from, huge); off+huge <= to; off += huge {
		err := unix.Fallocate(int(handle.Fd()), unix.FALLOC_FL_KEEP_SIZE, off, 1)
		if err == nil {
			err = unix.Madvise(mem[off:off+huge], unix.MADV_COLLAPSE)
		}
		if err != nil && !errors.Is(err, unix.EAGAIN) && !errors.Is(err, unix.EINTR) {
			return
		}
	}
}

// The calls below are only advice, so their errors are ignored.

func collapse(handle *os.File, mem []byte, from, to int64) {
	if from < to && inMemory(handle) {
		_ = unix.Madvise(mem[from:to], unix.MADV_COLLAPSE)
	}
}

// populate maps a file in memory as written, which saves a virtual machine a fault
// at each page's first store. On disk that would dirty the whole file.
func populate(handle *os.File, mem []byte) {
	if !inMemory(handle) {
		// Under MADV_RANDOM the populating below would read one page at a time. A call
		// reads no more than the device's window, which is 128 KiB unless raised.
		for window := range slices.Chunk(mem, 128<<10) {
			_ = unix.Madvise(window, unix.MADV_WILLNEED)
		}
	} else if unix.Madvise(mem, unix.MADV_POPULATE_WRITE) == nil { // It fails on a read-only mapping.
		return
	}
	_ = unix.Madvise(mem, unix.MADV_POPULATE_READ)
}

// advise keeps the mapping out of core dumps, and a server's fault on disk from
// reading the neighbours of its page, which hold unrelated items.
func advise(handle *os.File, mem []byte, random bool) {
	_ = unix.Madvise(mem, unix.MADV_DONTDUMP)
	if random && !inMemory(handle) {
		_ = unix.Madvise(mem, unix.MADV_RANDOM)
	}
}

// lockMemory touches no page, since some may have no storage yet.
func lockMemory(mem []byte) error {
	return sysmem.LockOnFault(uintptr(unsafe.Pointer(&mem[0])), uintptr(len(mem)))
}
