// Package tier moves values between memory and flash. It knows nothing of commands.
//
// An item on flash is a stub: its header and key, with a pointer for a value. So it is an
// item like any other to the index, expiry, CAS, the recovery pass and a takeover. Stubs
// have queues of their own, which eviction leaves alone.
//
//	mover      keeps some memory free, by writing the oldest values out ahead of need
//	throttle   makes stores wait for the mover, unless the disk is too slow
//	reclaimer  keeps some flash free, by compacting segments or dropping the oldest
//	Fetcher    reads values for one worker, and restores items to memory
//
// A value is copied out under its shard's lock and written without it. Its stub is linked
// only once the write is complete, and only if the key still has that very value.
package tier

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/cache/counter"
	"github.com/warmcached/warmcached/internal/cache/room"
	"github.com/warmcached/warmcached/internal/cache/shard"
	"github.com/warmcached/warmcached/internal/disk/flash"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// Settings configure a tier. They are memcached's ext_* options.
type Settings struct {
	ItemSize    int           // smaller items stay in memory
	ItemAge     uint32        // seconds of idleness after which a value goes even if memory is free
	RecacheRate uint32        // one in N reads of recently read items restores its item to memory; zero for never
	MaxFrag     float64       // a segment is worth compacting if less than this of it is in use
	DropUnread  bool          // compaction drops the items that were never read
	FreeRatio   float64       // of memory, to keep free; zero for the default
	WriteBuffer int           // the most bytes in one write
	MaxSleep    time.Duration // between two scans for idle items
}

// NoItemAge is the ItemAge that no item reaches.
const NoItemAge = 1<<32 - 1

// DefaultSettings returns the settings that no option has changed.
func DefaultSettings() Settings {
	return Settings{ItemSize: 512, ItemAge: NoItemAge, RecacheRate: 2000, MaxFrag: 0.8, WriteBuffer: 4 << 20, MaxSleep: time.Second}
}

// Counters count what a tier has done.
type Counters struct {
	Reads, Misses, Recaches       atomic.Int64 // for commands
	Waits, Stalls                 atomic.Int64 // stores that waited for the disk, and times that it was too slow to wait for
	Rescued, RescuesLost, Skipped atomic.Int64 // items, when their segment was reclaimed
	SegmentsReclaimed             atomic.Int64 // with no loss
	SegmentsEvicted               atomic.Int64
	BytesDropped                  atomic.Int64 // of the items in [counter.FlashDrops]
}

// Options are the parts of the cache that a tier works on.
type Options struct {
	Shards      *shard.Table
	Threads     *shard.Threads
	Pool        *room.Pool
	MaxValueLen int
	Log         *slog.Logger
}

// Tier is a cache's flash tier. It is safe for concurrent use. Without a store it still
// handles the stubs that an earlier run has left: they miss, and are evicted when memory is short.
type Tier struct {
	store    atomic.Pointer[flash.Store]
	settings atomic.Pointer[Settings]
	loading  atomic.Pointer[func() bool]
	Options
	Counters Counters

	seed       uint64
	filesNoted int        // in the cache file
	linking    sync.Mutex // held from a write until its stubs are linked
	storing    sync.Mutex // see WithRoom
	throttle   throttle
	mover      mover
	reclaimer  reclaimer
	dropped    droppedKeys
	pinned     pinnedKeys
	warnings   rateLimitedLog
}

// New returns a tier with no store.
func New(options Options) *Tier {
	t := &Tier{Options: options, seed: options.Shards.File.Superblock().Seed}
	t.settings.Store(new(DefaultSettings()))
	t.throttle.tier, t.warnings.log = t, options.Log
	t.mover.tier, t.mover.wake = t, make(chan struct{}, 1)
	t.reclaimer.tier, t.reclaimer.wake = t, make(chan struct{}, 1)
	return t
}

// Attach gives the tier a store, or takes it away if that is nil. The cache must be paused.
func (t *Tier) Attach(store *flash.Store) {
	t.store.Store(store)
	if store != nil {
		t.noteFiles(store.Files())
		t.throttle.enableBackpressure() // A load can begin before the mover does.
	}
}

// Store returns the store, or nil.
func (t *Tier) Store() *flash.Store { return t.store.Load() }

// SetLoading names a function that tells whether stubs are still arriving from a save.
// Until they all have, no segment can be known to be unused.
func (t *Tier) SetLoading(loading func() bool) { t.loading.Store(&loading) }

func (t *Tier) isLoading() bool {
	loading := t.loading.Load()
	return loading != nil && (*loading)()
}

// Settings returns the settings.
func (t *Tier) Settings() Settings { return *t.settings.Load() }

// Tune changes the settings. Only one goroutine at a time may call it.
func (t *Tier) Tune(change func(*Settings)) {
	settings := t.Settings()
	change(&settings)
	t.settings.Store(&settings)
	notify(t.mover.wake)
}

// ListedClass is the class under which clients see the items on flash. memcached too lists
// them with its smallest items, and its tools take class 0 for none.
const ListedClass slabs.ClassID = 1

// RefOf returns where a stub's value is.
func RefOf(stub slabs.Item) flash.Ref { return flash.ParsePointer(stub.Inline(), len(stub.Key())) }

// Holds reports whether a record is still there, and not too long to serve. It reads no disk.
func (t *Tier) Holds(ref flash.Ref) bool {
	store := t.Store()
	return store != nil && ref.ValueLen <= t.MaxValueLen && store.Has(ref)
}

// AllowStubs must precede the linking of a stub. An older program would serve its pointer
// as a value, so the file gets a feature bit that makes such programs refuse it.
func (t *Tier) AllowStubs() {
	if file := t.Shards.File; file.Features()&mmapstore.FeatureFlash == 0 {
		file.Require(mmapstore.FeatureFlash)
	}
}

// Drop removes a stub of a locked shard, because its value is gone or cannot be read. That
// is the normal turnover of a full file, so it has counters of its own and is no eviction.
func (t *Tier) Drop(thread *shard.Thread, s *shard.Shard, stub slabs.Item) {
	if t.Store() == nil { // Flash's counters are not shown.
		t.evict(thread, s, stub)
		return
	}
	h := s.Hash(stub)
	thread.Counts.Inc(slabs.FlashClass, counter.FlashDrops)
	t.Counters.BytesDropped.Add(int64(RefOf(stub).Len()))
	t.dropped.add(h)
	t.Pool.ReportLoss(thread, stub)
	s.Remove(h, stub)
}

// evict removes a stub of a locked shard, because its memory is needed.
func (t *Tier) evict(thread *shard.Thread, s *shard.Shard, stub slabs.Item) {
	t.Pool.CountEviction(thread, stub)
	s.Remove(s.Hash(stub), stub)
}

// CountMiss counts a client's miss as a failed read of flash, if flash has lately dropped the key.
func (t *Tier) CountMiss(h hash.Hash) {
	if t.dropped.take(h) {
		t.Counters.Reads.Add(1)
		t.Counters.Misses.Add(1)
	}
}

// firstClass returns the smallest class whose items go to flash.
func (t *Tier) firstClass() slabs.ClassID {
	size := t.settings.Load().ItemSize
	if size > slabs.MaxChunkSize {
		return slabs.ChainClass
	}
	return t.Shards.Classes.Fit(max(size, 1))
}

// FreeRatio returns the part of memory that the mover keeps free.
func (t *Tier) FreeRatio() float64 { return float64(t.freeTarget()) / float64(t.Shards.File.Pages()) }

// freeTarget returns how many pages the mover keeps free. They absorb the stores that
// arrive while the disk works.
func (t *Tier) freeTarget() int {
	size := t.Shards.File.Size()
	target := min(size/10, 128<<20)
	if ratio := t.settings.Load().FreeRatio; ratio > 0 {
		target = int64(min(ratio, 0.9) * float64(size))
	}
	return int(max(target, min(2*int64(t.MaxValueLen), size/4)) / mmapstore.PageSize)
}

// Admit reports whether a client's store may go ahead. If not, it wakes the waiter of its
// reads once it may. With no waiter it always may.
func (t *Tier) Admit(reads *flash.Reads) bool {
	return t.hasRoom() || reads == nil || reads.Waiter == nil || t.throttle.admit(reads.Waiter)
}

// hasRoom reports whether half of the free target is left. It wakes the mover as soon as the target is missed.
func (t *Tier) hasRoom() bool {
	free, target := t.Pool.Free(), t.freeTarget()
	if free < target {
		notify(t.mover.wake)
	}
	return free >= target/2
}

// WaitForRoom is Admit for a caller that can block. It must not have entered a thread.
func (t *Tier) WaitForRoom() {
	if t.hasRoom() {
		return
	}
	woken := make(channelWaiter, 1)
	for reads := (flash.Reads{Waiter: woken}); !t.Admit(&reads); {
		<-woken
	}
}

// WithRoom waits until the mover has made room for the given bytes, or has failed to, and
// then calls store. It is for a load, which must not evict.
func (t *Tier) WithRoom(bytes int, store func()) {
	target, pages := t.freeTarget(), bytes/mmapstore.PageSize+1
	if t.Pool.Free() < target+8*pages { // Or others could take the room between the wait and the store.
		t.storing.Lock()
		defer t.storing.Unlock()
	}
	woken := make(channelWaiter, 1)
	for t.Pool.Free() < min(target, target/2+pages) && !t.throttle.admit(woken) {
		<-woken
	}
	store()
}

type channelWaiter chan struct{}

func (c channelWaiter) Wake() { notify(c) }

// Jobs returns the background work. There is none for a cache that has never had flash.
func (t *Tier) Jobs() []func(context.Context) {
	switch {
	case t.Store() != nil:
		t.throttle.enableBackpressure()
		return []func(context.Context){t.mover.run, t.reclaimer.run, t.retryDisksForever}
	case t.Shards.File.Features()&mmapstore.FeatureFlash != 0:
		return []func(context.Context){t.mover.dropStubsForever}
	}
	return nil
}

func (t *Tier) retryDisksForever(ctx context.Context) {
	for sleep(ctx, time.Second, nil) {
		t.retryDisks()
	}
}

// retryDisks has the store try its failed disks, and notes a file that it has opened late.
func (t *Tier) retryDisks() {
	store := t.Store()
	store.Retry()
	if files := store.Files(); len(files) != t.filesNoted {
		t.noteFiles(files)
	}
}

func (t *Tier) noteFiles(files []flash.File) {
	WriteFiles(t.Shards.File, files)
	t.filesNoted = len(files)
}

// Step does the background work that is due, in place of Jobs, and reports whether it moved any value.
func (t *Tier) Step() bool {
	t.retryDisks()
	t.reclaimer.step(context.Background(), 0)
	return t.mover.step(context.Background(), t.mover.shortOfMemory())
}

func notify(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// sleep ends early if wake is signalled. It reports whether ctx is still running.
func sleep(ctx context.Context, d time.Duration, wake <-chan struct{}) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-ctx.Done():
	case <-wake:
	case <-timer.C:
	}
	return ctx.Err() == nil
}

// rateLimitedLog logs each message at most once a minute.
type rateLimitedLog struct {
	log  *slog.Logger
	mu   sync.Mutex
	last map[string]time.Time
}

func (r *rateLimitedLog) warn(message string, attrs ...slog.Attr) {
	r.mu.Lock()
	due := time.Since(r.last[message]) > time.Minute
	if r.last == nil {
		r.last = map[string]time.Time{}
	}
	if due {
		r.last[message] = time.Now()
	}
	r.mu.Unlock()
	if due {
		r.log.LogAttrs(context.Background(), slog.LevelWarn, message, attrs...)
	}
}
