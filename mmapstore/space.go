package mmapstore

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/warmcached/warmcached/internal/sys/sysmem"
)

// Format empties the file and gives it a size and a superblock. Then it calls
// prepare, which may write shard headers, and only then does the file count as
// a cache: a kill before that leaves it Blank. Format includes [File.Begin].
func (f *File) Format(size int64, super Superblock, prepare func()) error {
	rec := record{State: stateFormatting, Pages: uint32(size / PageSize), Superblock: super}
	if err := f.checkSize(size); err != nil {
		return f.describe(err)
	}
	if !rec.plausible() {
		return f.describe(fmt.Errorf("%d shards do not fit in %d bytes", super.Shards, size))
	}
	if err := f.erase(rec); err != nil {
		return f.describe(err)
	}
	f.pool.loadEmpty(f)
	prepare()
	f.markOpen()
	err := f.syncSuperblock()
	if err == nil && f.created {
		err = syncFolder(f.path)
	}
	f.created = f.created && err != nil
	return f.describe(err)
}

func (f *File) erase(rec record) error {
	f.allocator.stop()
	f.allocator = nil
	// The first write marks the file as a cache. A kill before it leaves the file as it was.
	if _, err := f.handle.WriteAt(rec.encode(), superblockAt); err != nil {
		return f.explainNoRoom(rec.size(), err)
	}
	if err := f.handle.Chmod(0o600); err != nil && !errors.Is(err, unix.EPERM) {
		return err
	}
	if err := f.handle.Truncate(superblockSize); err != nil {
		return err
	}
	// After a power loss, a long file without that write would be refused as foreign.
	if err := fsync(f.handle); err != nil {
		return f.explainNoRoom(rec.size(), err)
	}
	onDemand := f.allocatesOnDemand()
	if err := f.lengthen(0, rec.size(), onDemand); err != nil {
		return errors.Join(err, f.handle.Truncate(superblockSize))
	}
	f.damagedCopies, f.pool = nil, pool{}
	f.updateRecord(func(r *record) { *r = rec })
	if onDemand {
		f.startAllocator(1) // The first meta page.
	}
	return nil
}

// allocatesOnDemand reports whether storage may wait until it is needed. The file must
// not be empty.
func (f *File) allocatesOnDemand() bool {
	return f.options.AllocateInBackground && canFillHoles(f.handle)
}

// lengthen gives the file a length. What follows from gets storage: all of it, or only
// its meta pages.
func (f *File) lengthen(from, size int64, onlyMetaPages bool) error {
	if !onlyMetaPages {
		return f.allocate(from, size)
	}
	err := f.handle.Truncate(size)
	for zone := roundUp(from, zoneSize); zone < size && err == nil; zone += zoneSize {
		err = allocateBlocks(f.handle, zone, zone+PageSize)
	}
	return f.explainNoRoom(size, err)
}

// fillHoles gives storage to a range of the file, whose pages may be in use meanwhile.
func (f *File) fillHoles(from, to int64) error {
	allocateHugePages(f.handle, f.mem, from, to)
	return allocateBlocks(f.handle, from, to)
}

// resumeAllocating carries on with a file that has only a part of its storage. A lack of room
// for the rest is no reason to refuse the items that it has.
func (f *File) resumeAllocating() error {
	allocated := f.record.allocated()
	if !f.keptItsStorage() {
		if err := f.lengthen(0, f.Size(), true); err != nil {
			return err
		}
		end := min(roundUp(int64(f.lastUsedPage().Offset())+PageSize, PrefaultUnit), f.Size())
		if err := f.fillHoles(0, end); err != nil {
			return f.explainNoRoom(f.Size(), err)
		}
		allocated = Offset(end).Page()
	}
	if err := f.checkSize(f.Size()); err != nil {
		f.onNoRoom(f.describe(err))
	}
	f.startAllocator(allocated)
	return nil
}

// keptItsStorage reports whether the superblock is right about which pages have storage. In
// a copy, or in a file that was cut short, any page can be a hole.
func (f *File) keptItsStorage() bool {
	r := &f.record
	return r.Allocated != 0 && f.status.Condition.Trusted() && r.Identity == identify(f.handle) &&
		f.status.Length == f.Size() && f.allocatedBytes() >= int64(r.Allocated.Offset())
}

func (f *File) lastUsedPage() PageID {
	page := f.Pages() - 1
	for ; page > 0; page-- {
		if owner, _ := f.Owner(page); owner.Kind != FreePage {
			break
		}
	}
	return page
}

// checkSize reports whether the file could take a size, and changes nothing.
func (f *File) checkSize(size int64) error {
	switch {
	case size < MinSize || size > MaxSize || size%PageSize != 0:
		return fmt.Errorf("its size must be whole pages, from %s to %s", ibytes(MinSize), ibytes(MaxSize))
	case size > f.capacity():
		return fmt.Errorf("%w: this process can map only %s", ErrNoRoom, ibytes(f.capacity()))
	}
	if free, known := f.freeBytes(); known && size-f.allocatedBytes() > free+f.tolerance(size) {
		return f.explainNoRoom(size, unix.ENOSPC)
	}
	return nil
}

// tolerance returns how much of its storage a file may lack without an error or a warning.
// A cache is often as large as its filesystem, which must also hold the small files beside it.
func (f *File) tolerance(size int64) int64 {
	if !f.options.AllocateInBackground {
		return 0
	}
	return min(PrefaultUnit, size/8)
}

// allocate gives the file a length, with storage behind every byte: a full
// filesystem must be an error here, and not a SIGBUS later. Bytes before from
// have storage already, and may be in use meanwhile.
func (f *File) allocate(from, size int64) error {
	info, err := f.handle.Stat()
	if err != nil || info.Size() == size && f.allocatedBytes() >= size {
		return err
	}
	if err := f.checkSize(size); err != nil {
		return err
	}
	if err := f.handle.Truncate(size); err != nil {
		return f.explainNoRoom(size, err)
	}
	if err := f.fillHoles(from, size); err != nil {
		return errors.Join(f.explainNoRoom(size, err), f.handle.Truncate(min(info.Size(), size)))
	}
	return nil
}

// Grow appends free pages. A kill or an error leaves the old size.
func (f *File) Grow(size int64) error {
	f.pool.load(f)
	if err := f.checkMemory(size); err != nil {
		return f.describe(err)
	}
	if err := f.checkSize(size); err != nil {
		return f.describe(err)
	}
	a := f.allocator
	if err := f.lengthen(f.Size(), size, a != nil && !a.eager.Load()); err != nil {
		return f.describe(errors.Join(err, f.handle.Truncate(f.Size())))
	}
	p := f.lockPool()
	defer p.unlock()
	p.limit = Offset(size).Page()
	if a == nil {
		p.add(p.limit)
	} else {
		defer a.keepAhead()
	}
	f.updateRecord(func(r *record) {
		r.Pages = uint32(p.limit)
		r.setAllocated(p.end)
	})
	return nil
}

// memoryLimit is a variable for tests.
var memoryLimit = sysmem.Read

// checkMemory refuses to grow to a size that would get the process killed, and
// locks the added range if the file is locked in memory.
func (f *File) checkMemory(size int64) error {
	if !f.InMemory() && !f.locked.Load() {
		return nil
	}
	if err := memoryLimit().Check(size); err != nil {
		return fmt.Errorf("%w: %w: ask for less, or allow more memory", ErrNoRoom, err)
	}
	if !f.locked.Load() {
		return nil
	}
	if err := lockMemory(f.mem[:min(size, f.capacity())]); err != nil {
		return fmt.Errorf("%w: %s cannot be locked in memory (%w): raise ulimit -l or LimitMEMLOCK", ErrNoRoom, ibytes(size), err)
	}
	return nil
}

// Shrink cuts the file off at the limit given to [File.Retire], once
// [File.Retired] is true. It calls quiesce when no new access can reach the old
// end, and quiesce must return only when earlier ones have finished.
func (f *File) Shrink(quiesce func()) error {
	pages, ok := f.pool.dropRetired()
	next := record{State: stateOpen, Pages: uint32(pages), Superblock: f.Superblock()}
	if !ok || !next.plausible() {
		return f.describe(errors.New("cannot shrink: its end is still in use"))
	}
	f.updateRecord(func(r *record) { r.shrink(pages) })
	quiesce()
	f.allocator.shrunk()
	return f.describe(f.handle.Truncate(f.Size()))
}

func (f *File) explainNoRoom(size int64, err error) error {
	errno, _ := errors.AsType[unix.Errno](err)
	if errno != unix.ENOSPC && errno != unix.EDQUOT && errno != unix.EFBIG && errno != unix.ENOMEM {
		return err
	}
	cause := "was refused (" + errno.Error() + ")"
	if free, known := f.freeBytes(); known && size-f.allocatedBytes() > free {
		cause = "its filesystem has room for " + ibytes(free+f.allocatedBytes())
	}
	return fmt.Errorf("%w: it needs %s but %s: lower -m or enlarge the filesystem", ErrNoRoom, ibytes(size), cause)
}

// freeBytes returns the room on the file's filesystem, if that has a limit.
func (f *File) freeBytes() (free int64, known bool) {
	var fs unix.Statfs_t
	if unix.Fstatfs(int(f.handle.Fd()), &fs) != nil || fs.Blocks == 0 {
		return 0, false
	}
	return int64(fs.Bavail * uint64(fs.Bsize)), true
}

func (f *File) allocatedBytes() int64 {
	info, err := f.handle.Stat()
	if err != nil {
		return 0
	}
	const blockUnit = 512
	return info.Sys().(*syscall.Stat_t).Blocks * blockUnit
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
