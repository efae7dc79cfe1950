package disk

import (
	"errors"

	"golang.org/x/sys/unix"
)

// enableDirectIO turns direct I/O on if the file system has it, and returns the alignment.
func enableDirectIO(fd int) int {
	alignment := PageSize // Kernels before 6.1 do not tell.
	var stat unix.Statx_t
	err := unix.Statx(fd, "", unix.AT_EMPTY_PATH, unix.STATX_DIOALIGN, &stat)
	if err == nil && stat.Mask&unix.STATX_DIOALIGN != 0 {
		if stat.Dio_offset_align == 0 || max(stat.Dio_offset_align, stat.Dio_mem_align) > PageSize {
			return PageSize
		}
		alignment = int(max(stat.Dio_offset_align, stat.Dio_mem_align, SectorSize))
	}
	if _, err := unix.FcntlInt(uintptr(fd), unix.F_SETFL, unix.O_DIRECT); err != nil {
		return PageSize
	}
	return alignment
}

func (f *osFile) Sync() error { return f.call("sync", unix.Fdatasync) }

func (f *osFile) Allocate(size int64) error {
	if have, err := f.Size(); err == nil && have == 0 {
		_ = f.call("set flags", disableCopyOnWrite) // Most file systems have no such flag, and need none.
	}
	err := f.call("allocate", func(fd int) error { return unix.Fallocate(fd, 0, 0, size) })
	if errors.Is(err, unix.EOPNOTSUPP) {
		return f.extend(size)
	}
	return err
}

// disableCopyOnWrite is "chattr +C". Without it, btrfs needs new room for each overwrite, and
// frees the old only once nothing is left of its extent. It takes the flag only for an empty file.
func disableCopyOnWrite(fd int) error {
	const compress, noCopyOnWrite = 0x4, 0x800000 // FS_COMPR_FL and FS_NOCOW_FL, which exclude each other
	flags, err := unix.IoctlGetUint32(fd, unix.FS_IOC_GETFLAGS)
	if err != nil {
		return err
	}
	return unix.IoctlSetPointerInt(fd, unix.FS_IOC_SETFLAGS, int(flags&^compress|noCopyOnWrite))
}

func disableReadahead(fd int) { _ = unix.Fadvise(fd, 0, 0, unix.FADV_RANDOM) } // It works the same without.

// ReadCached implements [CacheReader]. It always fails on a file system that cannot tell.
func (f *osFile) ReadCached(b []byte, offset int64) bool {
	n, err := unix.Preadv2(int(f.Fd()), [][]byte{b}, offset, unix.RWF_NOWAIT)
	return err == nil && n == len(b)
}

// MayBeCached implements [CacheReader]. Kernels before 6.5 cannot tell.
func (f *osFile) MayBeCached(offset int64) bool {
	var stat unix.Cachestat_t
	err := unix.Cachestat(uint(f.Fd()), &unix.CachestatRange{Off: uint64(offset), Len: 1}, &stat, 0)
	return err != nil || stat.Cache > 0
}
