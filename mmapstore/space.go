package mmapstore

import (
	"errors"
	"fmt"

	"github.com/warmcached/warmcached/internal/sys/sysmem"
	"github.com/warmcached/warmcached/internal/sys/unix"
)

// Format empties the file and gives it a size and a superblock. Then it calls
// prepare, which may write shard headers, and only then does the file count as
// a cache: a kill before that leaves it Blank. Format includes [File.Begin].
func (f *File) Format(size int64, super Superblock, prepare func()) error {
	rec := record{State: stateFormatting, Pages: uint32(size / PageSize), Superblock: super}
	if err := f.storage.checkSize(size); err != nil {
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
		return f.storage.explainNoRoom(rec.size(), err)
	}
	if err := f.handle.Chmod(0o600); err != nil && !errors.Is(err, unix.EPERM) {
		return err
	}
	if err := f.handle.Truncate(superblockSize); err != nil {
		return err
	}
	// After a power loss, a long file without that write would be refused as foreign.
	if err := fsync(f.handle); err != nil {
		return f.storage.explainNoRoom(rec.size(), err)
	}
	onDemand := f.storage.allocatesOnDemand()
	if err := f.storage.lengthen(0, rec.size(), onDemand); err != nil {
		return errors.Join(err, f.handle.Truncate(superblockSize))
	}
	f.damagedCopies, f.pool = nil, pool{}
	f.updateRecord(func(r *record) { *r = rec })
	if onDemand {
		startAllocator(f, 1) // The first meta page.
	}
	return nil
}

// CheckSize returns the error that [File.Format] or [File.Grow] would give for a size that is out
// of range or finds no room. It changes nothing.
func (f *File) CheckSize(size int64) error { return f.describe(f.storage.checkSize(size)) }

// Grow appends free pages. A kill or an error leaves the old size.
func (f *File) Grow(size int64) error {
	f.pool.load(f)
	if err := f.checkMemory(size); err != nil {
		return f.describe(err)
	}
	if err := f.storage.checkSize(size); err != nil {
		return f.describe(err)
	}
	a := f.allocator
	if err := f.storage.lengthen(f.Size(), size, a != nil && !a.eager.Load()); err != nil {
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
