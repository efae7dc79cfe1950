package mmapstore

import (
	"context"
	"errors"
	"os"
	"sync"
	"sync/atomic"
	"time"
)

// With [Options.AllocateInBackground], a file gets its storage from the front, as it fills:
//
//	0                 record.Allocated    allocator.end                       Size
//	| in use, or free | has storage       | holes, but for the meta pages     |
//
//  1. Every meta page has storage.
//  2. Every page below record.Allocated has storage, and no later one is in use.
//
// So no access meets a hole, which on a full filesystem would be a SIGBUS.

const (
	// maxAhead bounds the storage that is taken before it is needed.
	maxAhead = 16 << 20
	// maxStep bounds a step where huge pages are very large. Those then wait for [File.Prefault].
	maxStep = 32 << 20
)

// retryInterval is how often a full filesystem is tried again. It is a variable for tests.
var retryInterval = time.Second

// allocator gives a file storage, a step at a time. Its goroutine keeps ahead of
// [File.Take], which does a step itself only if it catches up. The goroutine never changes
// the file's contents, so it may still run when another process has taken the file over.
type allocator struct {
	file  *File
	step  int64
	end   atomic.Int64 // of the part that has storage; changed under mu
	eager atomic.Bool  // all of the file is to have storage, needed or not

	wake    chan struct{}
	ctx     context.Context // ends with stop
	cancel  context.CancelFunc
	running sync.WaitGroup

	mu     sync.Mutex // held for a step; taken before the pool's
	failed bool       // the last step found no room
}

// startAllocator has the file get storage on demand. Its first pages have some already.
func startAllocator(f *File, allocated PageID) {
	a := &allocator{file: f, step: PrefaultUnit, wake: make(chan struct{}, 1)}
	if inMemory(f.handle) {
		a.step = min(hugePageSize(), maxStep)
	}
	a.end.Store(int64(allocated.Offset()))
	a.ctx, a.cancel = context.WithCancel(context.Background())

	f.mu.Lock()
	f.allocator, f.pool = a, pool{}
	f.record.setAllocated(allocated)
	f.publish()
	f.mu.Unlock()

	a.running.Go(a.run)
	if !f.options.AllocateInBackground { // It was inherited with holes.
		a.eager.Store(true)
		a.keepAhead()
	}
}

// resumeAllocating carries on with a file that has only a part of its storage. A lack of room
// for the rest is no reason to refuse the items that it has.
func resumeAllocating(f *File) error {
	allocated := f.record.allocated()
	if !keptItsStorage(f) {
		if err := f.storage.lengthen(0, f.Size(), true); err != nil {
			return err
		}
		end := min(roundUp(int64(lastUsedPage(f).Offset())+PageSize, PrefaultUnit), f.Size())
		if err := f.storage.fillHoles(0, end); err != nil {
			return f.storage.explainNoRoom(f.Size(), err)
		}
		allocated = Offset(end).Page()
	}
	if err := f.storage.checkSize(f.Size()); err != nil {
		f.onNoRoom(f.describe(err))
	}
	startAllocator(f, allocated)
	return nil
}

// keptItsStorage reports whether the superblock is right about which pages have storage. In
// a copy, or in a file that was cut short, any page can be a hole.
func keptItsStorage(f *File) bool {
	r := &f.record
	return r.Allocated != 0 && f.status.Condition.Trusted() && r.Identity == identify(f.handle) &&
		f.status.Length == f.Size() && f.storage.allocatedBytes() >= int64(r.Allocated.Offset())
}

func lastUsedPage(f *File) PageID {
	page := f.Pages() - 1
	for ; page > 0; page-- {
		if owner, _ := f.Owner(page); owner.Kind != FreePage {
			break
		}
	}
	return page
}

// stop waits for any step that is under way. No other follows. A nil allocator has none.
func (a *allocator) stop() {
	if a != nil {
		a.cancel()
		a.running.Wait()
		a.mu.Lock()
		defer a.mu.Unlock()
	}
}

// keepAhead wakes the goroutine.
func (a *allocator) keepAhead() {
	select {
	case a.wake <- struct{}{}:
	default:
	}
}

func (a *allocator) run() {
	var retry <-chan time.Time
	for {
		select {
		case <-a.ctx.Done():
			return
		case <-a.wake:
		case <-retry:
		}
		retry = nil
		if a.allocateTo(a.target()) != nil {
			retry = time.After(retryInterval)
		}
	}
}

// target returns how much of the file should have storage now.
func (a *allocator) target() int64 {
	if a.eager.Load() {
		return MaxSize
	}
	used := a.file.usable.Load()
	return used + min(max(used/8, a.step), maxAhead)
}

// allocateTo gives storage to the file's first bytes, or to all if it has fewer.
func (a *allocator) allocateTo(end int64) error {
	for a.end.Load() < min(end, a.file.Size()) {
		if err := a.allocateStep(end); err != nil {
			return err
		}
	}
	return nil
}

func (a *allocator) allocateStep(wanted int64) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	f, end := a.file, a.end.Load()
	if end >= min(wanted, f.Size()) {
		return nil
	}
	if a.ctx.Err() != nil {
		return os.ErrClosed
	}
	from := end / a.step * a.step // A huge page is made whole or not at all.
	to := min(from+a.step, f.Size())
	if err := f.storage.fillHoles(from, to); err != nil {
		err = f.describe(f.storage.explainNoRoom(f.Size(), err))
		if !a.failed && f.Size()-end > f.storage.tolerance(f.Size()) {
			f.onNoRoom(err)
		}
		a.failed = true
		f.pool.setStorageEnd(Offset(end).Page())
		return err
	}
	if inMemory(f.handle) {
		populate(f.handle, f.mem[from:to])
	}
	a.end.Store(to)
	if a.failed {
		a.failed = false
		f.pool.setStorageEnd(0)
	}
	return nil
}

// shrunk waits for a step that may have read the old size, and forgets what is cut off.
func (a *allocator) shrunk() {
	if a != nil {
		a.mu.Lock()
		defer a.mu.Unlock()
		a.end.Store(min(a.end.Load(), a.file.Size()))
	}
}

// OnNoRoom sets what is called when the file cannot get the storage that it may need, since
// something else has filled its filesystem. The file stays usable: [File.Take] hands out only
// pages that have storage, and goes on once there is room. Call OnNoRoom before Begin, Format
// or Inherit. The function must not use the file.
func (f *File) OnNoRoom(report func(error)) { f.onNoRoom = report }

// WaitAllocated gives every page storage, and waits for that. From then on [File.Grow] does
// so too. Only with [Options.AllocateInBackground] is there anything to do. After an error
// the file stays usable: see [File.OnNoRoom].
func (f *File) WaitAllocated() error {
	a := f.allocator
	if a == nil {
		return nil
	}
	a.eager.Store(true)
	err := a.allocateTo(MaxSize)
	if errors.Is(err, os.ErrClosed) {
		return nil
	}
	if err != nil {
		a.keepAhead() // It tries again.
	}
	return err
}

// addFreePages moves the next step of the file into the pool. It reports false if the pool
// cannot have more.
func (a *allocator) addFreePages() bool {
	if a == nil {
		return false
	}
	f := a.file
	defer a.keepAhead()
	wanted := roundUp(f.usable.Load()+1, a.step)
	_ = a.allocateTo(wanted) // OnNoRoom has reported it, and a.end tells how far it came.

	p := f.lockPool()
	defer p.unlock()
	end := min(Offset(min(wanted, a.end.Load())).Page(), p.limit)
	if end > p.end {
		f.updateRecord(func(r *record) { r.setAllocated(end) }) // Before any of them is used.
		p.add(end)
	}
	return len(p.free) > 0 || a.end.Load() >= wanted && p.end < p.limit
}
