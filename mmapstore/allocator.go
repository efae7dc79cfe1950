package mmapstore

import (
	"context"
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"time"
)

// allocatorDelay lets the process finish starting first. A step holds the kernel's
// lock on the address space for milliseconds, and every new thread waits for that.
var allocatorDelay = 100 * time.Millisecond

// allocator puts storage behind the free pages of a file that is in use already.
// It goes through the file in steps, and [File.Take] does a step out of turn when
// it needs one, so no page is written before it has storage.
//
// A nil allocator stands for a file that has all its storage.
type allocator struct {
	file     *File
	stepSize int64
	done     []atomic.Bool // by step; what the file grows by later has storage
	cancel   context.CancelFunc
	running  sync.WaitGroup

	mu  sync.Mutex // held for a step
	err error      // of the step that failed; no other is tried
}

func newAllocator(f *File) *allocator {
	size := int64(PrefaultUnit)
	if inMemory(f.handle) {
		size = hugePageSize()
	}
	return &allocator{file: f, stepSize: size, done: make([]atomic.Bool, roundUp(f.Size(), size)/size)}
}

// allocateMetaPages gives the file its length, and storage only where it is
// written without a call to Take.
func (f *File) allocateMetaPages(size int64) error {
	err := f.handle.Truncate(size)
	for zone := int64(0); zone < size && err == nil; zone += zoneSize {
		err = allocateBlocks(f.handle, zone, zone+PageSize)
	}
	if err != nil || !inMemory(f.handle) {
		return f.explainNoRoom(size, err)
	}
	// Every shard header is about to be written, and one call maps them sooner than their faults would.
	unit := int64(os.Getpagesize())
	from, to := shardHeadersAt/unit*unit, int64(pageTableMirrorAt)
	var threads sync.WaitGroup
	stride := int64(runtime.NumCPU()) * zoneSize
	for first := int64(0); first < min(size, stride); first += zoneSize {
		threads.Go(func() {
			for zone := first; zone < size; zone += stride {
				populate(f.handle, f.mem[zone+from:zone+to])
			}
		})
	}
	threads.Wait()
	return nil
}

// canResumeAllocating reports whether only free pages can lack storage. In a copy,
// or in a file that was cut short, any page can.
func (f *File) canResumeAllocating() bool {
	return f.options.AllocateInBackground && f.allocator == nil && f.record.Allocating &&
		f.record.Identity == identify(f.handle) && f.status.MissingBytes == 0
}

func (f *File) allocating() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.record.Allocating
}

// WaitAllocated waits until every page has storage, or the file is closed. Only
// with [Options.AllocateInBackground] is there anything to wait for.
//
// Format has checked that there is room, so an error means that something else
// took it meanwhile. The file stays usable: the pages that have no storage are
// never handed out.
func (f *File) WaitAllocated() error {
	a := f.allocator
	if a == nil {
		return nil
	}
	a.running.Wait()
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.err
}

func (a *allocator) start() {
	if a == nil || a.cancel != nil {
		return
	}
	ctx, cancel := context.WithCancel(context.Background())
	a.cancel = cancel
	a.running.Go(func() { a.run(ctx) })
}

func (a *allocator) run(ctx context.Context) {
	select {
	case <-ctx.Done():
	case <-time.After(allocatorDelay):
	}
	for step := range a.done {
		if ctx.Err() != nil || !a.allocate(step) {
			return
		}
	}
	a.file.updateRecord(func(r *record) { r.Allocating = false })
}

func (a *allocator) stop() {
	if a != nil && a.cancel != nil {
		a.cancel()
		a.running.Wait()
	}
}

// waitForStep returns once the step that is under way, if any, has ended.
func (a *allocator) waitForStep() {
	if a != nil {
		a.mu.Lock()
		defer a.mu.Unlock()
	}
}

func (a *allocator) stepOf(page PageID) int { return int(int64(page.Offset()) / a.stepSize) }

func (a *allocator) lacks(page PageID) bool {
	return a != nil && a.stepOf(page) < len(a.done) && !a.done[a.stepOf(page)].Load()
}

// ensure gives a page its storage, and reports whether it has it.
func (a *allocator) ensure(page PageID) bool { return !a.lacks(page) || a.allocate(a.stepOf(page)) }

func (a *allocator) allocate(step int) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.done[step].Load() || a.err != nil {
		return a.done[step].Load()
	}
	f, from := a.file, int64(step)*a.stepSize
	to := min(from+a.stepSize, f.Size())
	if from < to { // Or the file has shrunk.
		allocateHugePages(f.handle, f.mem, from, to)
		if err := allocateBlocks(f.handle, from, to); err != nil {
			a.err = f.describe(f.explainNoRoom(f.Size(), err))
			return false
		}
		if inMemory(f.handle) {
			populate(f.handle, f.mem[from:to])
		}
	}
	a.done[step].Store(true)
	return true
}
