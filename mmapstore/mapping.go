package mmapstore

import (
	"errors"
	"fmt"
	"os"
	"sync"
	"unsafe"

	"github.com/edsrzf/mmap-go"

	"github.com/warmcached/warmcached/internal/sys/unix"
)

// hugePageSize is 2 MiB with pages of 4 KiB, but 32 or 512 MiB with larger ones.
var hugePageSize = sync.OnceValue(readHugePageSize)

// PrefaultUnit is the shortest range worth passing to [File.Prefault].
const PrefaultUnit = 2 << 20

// mapping is the address range of a file. A writer's reaches far past the end
// of the file, so that growing moves nothing that another thread is reading.
type mapping struct {
	region mmap.MMap
	mem    []byte // the part of region that starts on a huge page
}

// capacity returns the largest file size that the mapping can serve. One spare
// page lets a View start anywhere in the file.
func (m *mapping) capacity() int64 { return int64(len(m.mem)) - PageSize }

func (f *File) mapFile() error {
	least, reach := max(f.Size(), MinSize), int64(MaxSize)
	if f.options.ReadOnly {
		reach = least
	}
	err := f.mapRange(reach)
	for errors.Is(err, unix.ENOMEM) && reach > least { // The address space is limited.
		reach = max(least, reach/2)
		err = f.mapRange(reach)
	}
	if err != nil {
		return fmt.Errorf("cannot map it: %w", err)
	}
	if f.options.ReadOnly && f.status.MissingBytes > 0 {
		return f.padWithZeros()
	}
	return nil
}

// mapRange maps size bytes on a huge page boundary, without which the kernel
// gives no huge pages. It reserves a longer range, then maps again inside it.
func (f *File) mapRange(size int64) error {
	access, prot := mmap.RDWR, unix.PROT_READ|unix.PROT_WRITE
	if f.options.ReadOnly {
		access, prot = mmap.RDONLY, unix.PROT_READ
	}
	length := int(size) + PageSize
	region, err := mmap.MapRegion(f.handle, length+2*int(hugePageSize()), access, 0, 0)
	if err != nil {
		return err
	}
	skip := int(-uintptr(unsafe.Pointer(&region[0])) % uintptr(hugePageSize()))
	f.region, f.mem = region, region[skip:skip+length]
	if err := mapOver(f.mem, int(f.handle.Fd()), prot, unix.MAP_SHARED); err != nil {
		return errors.Join(err, f.unmap())
	}
	advise(f.handle, region, !f.options.ReadOnly) // A reader walks the whole file.
	return nil
}

// padWithZeros maps zeros in place of the missing end of a truncated file.
func (f *File) padWithZeros() error {
	end := roundUp(f.Size()-f.status.MissingBytes, int64(os.Getpagesize()))
	if end >= int64(len(f.mem)) {
		return nil
	}
	return mapOver(f.mem[end:], -1, unix.PROT_READ, unix.MAP_PRIVATE|unix.MAP_ANON)
}

func roundUp(n, unit int64) int64 { return (n + unit - 1) / unit * unit }

func mapOver(mem []byte, fd, prot, flags int) error {
	_, err := unix.MmapPtr(fd, 0, unsafe.Pointer(&mem[0]), uintptr(len(mem)), prot, flags|unix.MAP_FIXED)
	return err
}

func (m *mapping) unmap() error {
	if m.region == nil {
		return nil
	}
	m.mem = nil
	return m.region.Unmap()
}

// Every sync goes through these, so that a test can tell what a power cut would leave.
var (
	msync = unix.Msync
	fsync = (*os.File).Sync
)

func (f *File) syncSuperblock() error { return msync(f.mem[:PageSize], unix.MS_SYNC) }

func (f *File) syncAll() error {
	if err := msync(f.mem[:f.Size()], unix.MS_SYNC); err != nil {
		return err
	}
	return fsync(f.handle)
}

// Prefault maps a range of the file ahead of its use, on huge pages if the system has them.
// The range starts at a multiple of PrefaultUnit. What has no storage is left out.
func (f *File) Prefault(off Offset, length int) {
	f.mu.Lock()
	end := int64(f.record.allocated().Offset())
	f.mu.Unlock()
	from, to := int64(off), min(int64(off)+int64(length), end)
	if from >= to {
		return
	}
	// Each huge page is collapsed once, with the range in which it starts.
	collapse(f.handle, f.mem, roundUp(from, hugePageSize()), min(roundUp(to, hugePageSize()), end))
	populate(f.handle, f.mem[from:to])
}

// LockMemory keeps each page of the file in memory from its first use on, and those
// that [File.Grow] adds too.
func (f *File) LockMemory() error {
	err := lockMemory(f.mem[:f.Size()])
	f.locked.Store(err == nil)
	return err
}
