package mmapstore

import (
	"bytes"
	"errors"
	"fmt"
	"os"

	"github.com/warmcached/warmcached/internal/sys/unix"
)

// storage is a file's length and blocks, and the room on its filesystem. It knows nothing of
// what the file holds.
type storage struct {
	handle   *os.File
	volume   *os.File // any file or folder on its filesystem
	mapping  *mapping
	onDemand bool // see Options.AllocateInBackground
}

// allocatesOnDemand reports whether storage may wait until it is needed. The file must
// not be empty.
func (s storage) allocatesOnDemand() bool {
	return s.onDemand && canFillHoles(s.handle)
}

// lengthen gives the file a length. What follows from gets storage: all of it, or only
// its meta pages.
func (s storage) lengthen(from, size int64, onlyMetaPages bool) error {
	if !onlyMetaPages {
		return s.allocate(from, size)
	}
	err := s.handle.Truncate(size)
	for zone := roundUp(from, zoneSize); zone < size && err == nil; zone += zoneSize {
		err = allocateBlocks(s.handle, zone, zone+PageSize)
	}
	return s.explainNoRoom(size, err)
}

// allocate gives the file a length, with storage behind every byte: a full
// filesystem must be an error here, and not a SIGBUS later. Bytes before from
// have storage already, and may be in use meanwhile.
func (s storage) allocate(from, size int64) error {
	info, err := s.handle.Stat()
	if err != nil || info.Size() == size && s.allocatedBytes() >= size {
		return err
	}
	if err := s.checkSize(size); err != nil {
		return err
	}
	if err := s.handle.Truncate(size); err != nil {
		return s.explainNoRoom(size, err)
	}
	if err := s.fillHoles(from, size); err != nil {
		return errors.Join(s.explainNoRoom(size, err), s.handle.Truncate(min(info.Size(), size)))
	}
	return nil
}

// fillHoles gives storage to a range of the file, whose pages may be in use meanwhile.
func (s storage) fillHoles(from, to int64) error {
	allocateHugePages(s.handle, s.mapping.mem, from, to)
	return allocateBlocks(s.handle, from, to)
}

// checkSize reports whether the file could take a size, and changes nothing.
func (s storage) checkSize(size int64) error {
	switch {
	case size < MinSize || size > MaxSize || size%PageSize != 0:
		return fmt.Errorf("its size must be whole pages, from %s to %s", ibytes(MinSize), ibytes(MaxSize))
	case size > s.mapping.capacity():
		return fmt.Errorf("%w: this process can map only %s", ErrNoRoom, ibytes(s.mapping.capacity()))
	}
	if free, known := s.freeBytes(); known && size-s.allocatedBytes() > free+s.tolerance(size) {
		return s.explainNoRoom(size, unix.ENOSPC)
	}
	return nil
}

// tolerance returns how much of its storage a file may lack without an error or a warning.
// A cache is often as large as its filesystem, which must also hold the small files beside it.
func (s storage) tolerance(size int64) int64 {
	if !s.onDemand {
		return 0
	}
	return min(PrefaultUnit, size/8)
}

func (s storage) explainNoRoom(size int64, err error) error {
	errno, _ := errors.AsType[unix.Errno](err)
	if errno != unix.ENOSPC && errno != unix.EDQUOT && errno != unix.EFBIG && errno != unix.ENOMEM {
		return err
	}
	cause := "was refused (" + errno.Error() + ")"
	if free, known := s.freeBytes(); known && size-s.allocatedBytes() > free {
		cause = "its filesystem has room for " + ibytes(free+s.allocatedBytes())
	}
	return fmt.Errorf("%w: it needs %s but %s: lower -m or enlarge the filesystem", ErrNoRoom, ibytes(size), cause)
}

// freeBytes returns the room on the file's filesystem, if that has a limit.
func (s storage) freeBytes() (free int64, known bool) {
	var fs unix.Statfs_t
	if unix.Fstatfs(int(s.volume.Fd()), &fs) != nil || fs.Blocks == 0 {
		return 0, false
	}
	return int64(fs.Bavail * uint64(fs.Bsize)), true
}

func (s storage) allocatedBytes() int64 {
	info, err := s.handle.Stat()
	if err != nil {
		return 0
	}
	const blockUnit = 512
	return info.Sys().(*unix.FileStat).Blocks * blockUnit
}

// ibytes writes a size as "64 MiB" or "1.5 GiB". go-humanize would, but its
// initialisers delay every start of the server.
func ibytes(n int64) string {
	units := []string{"B", "KiB", "MiB", "GiB", "TiB"}
	size := float64(n)
	for size >= 1024 && len(units) > 1 {
		size, units = size/1024, units[1:]
	}
	if size < 10 && n >= 1024 {
		return fmt.Sprintf("%.1f %s", size, units[0])
	}
	return fmt.Sprintf("%.0f %s", size, units[0])
}

// rewriteBlocks allocates where the system has no call for it, by writing every
// block that reads as zeros and so may be a hole.
func rewriteBlocks(handle *os.File, from, size int64) error {
	block, zeros := make([]byte, 4<<10), make([]byte, 4<<10)
	for off := from; off < size; off += int64(len(block)) {
		if _, err := handle.ReadAt(block, off); err != nil {
			return err
		}
		if bytes.Equal(block, zeros) {
			if _, err := handle.WriteAt(zeros, off); err != nil {
				return err
			}
		}
	}
	return nil
}
