// Package shard serves one shard of the file: its lock, its version, when it gets the
// recovery pass, and finding, linking and unlinking its items. It knows nothing of
// commands, or of how room is made.
//
// A change runs between [Table.Lock] and [Shard.Unlock], or in [Shard.Visit]. No thread
// waits for one shard while it holds another, except the one that reshards. A read can
// go without the lock: see [Snapshot].
package shard

import (
	"bytes"
	"sync"
	"sync/atomic"

	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/cache/clock"
	"github.com/warmcached/warmcached/internal/cache/counter"
	"github.com/warmcached/warmcached/internal/cache/eviction"
	"github.com/warmcached/warmcached/internal/cache/shardfile"
	"github.com/warmcached/warmcached/internal/sys/cpu"
	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// How far a shard is trusted.
const (
	unopened uint32 = iota // not yet looked at, or found faulty
	exposed                // its header checks, but it has not had the pass; reads verify checksums
	verified               // it has had the pass
)

// Shard is a shard that is being served. Its lock guards all of it, except where noted.
// Its first cache line is only read, and its second has all that a store writes.
type Shard struct {
	shardfile.Shard
	recovery    *Recovery
	lacksPeriod atomic.Bool // see period.go
	trust       atomic.Uint32
	unformatted bool // its header is still all zeros, in a new file
	_           [7]byte

	mu      sync.Mutex
	version atomic.Uint64 // odd while the lock is held for a change
	CAS     clock.CASBlock
	Order   eviction.Order

	// Slack says that some class may have a page's worth of free chunks. The shard sets
	// it, and a compaction that finds none clears it.
	Slack bool
	// Bar is the highest score in the cache, as of the policy's tick BarTick.
	Bar     eviction.Score
	BarTick uint32

	counted   bool  // whether inherited is known
	retired   bool  // merged into another
	inherited int64 // items that it had when the cache was opened
	merges    atomic.Uint32
	due       []mmapstore.PageID // pages that may hold expired items
	_         [48]byte
}

// Present reports whether a lookup found an item.
func Present(it slabs.Item) bool { return it.Offset() != 0 }

// Flushed reports whether a flush has come that the shard has yet to act on. It needs
// no lock.
func (s *Shard) Flushed() bool { return s.Arena.Epoch() != s.Arena.File().Epoch() }

// Verified reports whether the shard has had the pass. It needs no lock.
func (s *Shard) Verified() bool { return s.trust.Load() == verified }

// Merges returns how many other shards have been merged into this one. It needs no lock.
func (s *Shard) Merges() uint32 { return s.merges.Load() }

func (s *Shard) acquire() {
	s.mu.Lock()
	cpu.Increment(&s.version)
}

func (s *Shard) release() {
	cpu.Increment(&s.version)
	s.mu.Unlock()
}

// open readies an acquired shard for a change, with the pass if it needs it.
func (s *Shard) open(t *Thread) {
	s.ensureFormatted()
	switch {
	case s.trust.Load() != unopened && !s.Flushed():
	case !s.Flushed() && !s.Arena.Faulty() && s.Sound():
		s.countInherited()
		s.Expose()
		s.trust.Store(exposed)
	default:
		s.recovery.repair(t, s)
	}
	s.BeginChange()
}

func (s *Shard) ensureFormatted() {
	if s.unformatted {
		s.Format()
		s.unformatted = false
	}
}

// Unlock ends a change.
func (s *Shard) Unlock() {
	if s.Arena.Faulty() {
		s.trust.Store(unopened)
	}
	s.EndChange()
	s.release()
}

// Visit runs f with the shard locked and ready, unless it has been merged away.
func (s *Shard) Visit(t *Thread, f func()) {
	s.acquire()
	if s.retired {
		s.release()
		return
	}
	s.open(t)
	s.ApplyPeriod()
	f()
	s.Unlock()
}

// Read is Visit for an f that changes nothing, on a shard that has had the pass. It leaves
// the version alone, so reads without the lock go on meanwhile.
func (s *Shard) Read(t *Thread, f func()) {
	s.mu.Lock()
	ready := s.Verified() && !s.Flushed() && !s.LacksPeriod() && !s.retired
	if ready {
		f()
	}
	s.mu.Unlock()
	if !ready {
		s.Visit(t, func() {
			s.recovery.VerifyLocked(t, s)
			f()
		})
	}
}

// Unpin undoes a pin, and reports whether it was the item's last. It takes the lock.
func (s *Shard) Unpin(it slabs.Item) (last bool) {
	s.acquire()
	defer s.Unlock()
	last = s.Arena.Unpin(it)
	s.noteFreed(it)
	return last
}

// HasPins reports whether any of the shard's items is pinned. It takes the lock.
func (s *Shard) HasPins() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.Arena.HasPins()
}

// search looks a key up, expired or not. It changes nothing, so it can run
// without the lock. If sound is false it met a bad link or checksum.
func (s *Shard) search(h hash.Hash, key []byte, trust uint32) (it slabs.Item, found, sound bool) {
	probe, ok := s.Index.Probe(h)
	if !ok {
		return it, false, true
	}
	for c := probe.Candidates(); c != 0; c = c.Rest() {
		off := probe.Offset(c)
		if trust == verified {
			it, ok = s.Arena.Peek(off)
		} else {
			it, ok = s.Arena.Chunk(off)
		}
		if !ok || it.Flags()&(slabs.ItemLinked|slabs.ItemSlabbed) != slabs.ItemLinked {
			return it, false, false
		}
		if bytes.Equal(it.Key(), key) {
			return it, true, trust == verified || s.Arena.Intact(it)
		}
	}
	return it, false, true
}

// Find returns the key's item, or the zero Item. It removes one that has expired, and
// says so.
func (s *Shard) Find(t *Thread, h hash.Hash, key []byte) (it slabs.Item, expired bool) {
	it, found, sound := s.search(h, key, s.trust.Load())
	if !sound {
		s.Arena.Fault()
		s.recovery.repair(t, s)
		s.BeginChange()
		it, found, sound = s.search(h, key, verified)
	}
	if !found || !sound {
		return slabs.Item{}, false
	}
	if s.LacksPeriod() {
		s.applyPeriodTo(it, h, s.pendingPeriod())
	}
	if it.Expiry().Reached(t.Time.Now) {
		s.Expire(t, h, it)
		return slabs.Item{}, true
	}
	return it, false
}

// Servable reports whether a chunk that was reached without Find may be shown to a client.
func (s *Shard) Servable(it slabs.Item, now mmapstore.Seconds) bool {
	return it.Flags().Has(slabs.ItemLinked) && !it.Expiry().Reached(now) && (s.Verified() || s.Arena.Intact(it))
}

// Put links an item that a client has written, in place of old if that is present. The
// policy places it; state gives its other flags.
func (s *Shard) Put(t *Thread, h hash.Hash, it, old slabs.Item, state slabs.Flags) {
	s.Link(h, it, old, state|s.Order.Admit(h, it, old), t.Time.Now)
	t.Counts.Inc(0, counter.ItemsStored)
	if Present(old) {
		t.Counts.Inc(0, counter.ItemsReplaced)
		s.noteFreed(old)
	}
}

// Import links an item of an earlier run, under a new key, at the cold end of its queue.
func (s *Shard) Import(h hash.Hash, it slabs.Item, flags slabs.Flags, age uint32, accessed mmapstore.Seconds) {
	s.LinkOldest(h, it, s.Order.Restamp(it, flags, age), accessed)
	s.inherited++
}

// Substitute links an item in place of one that is the same to clients.
func (s *Shard) Substitute(h hash.Hash, it, old slabs.Item, state slabs.Flags, accessed mmapstore.Seconds) {
	s.Link(h, it, old, state, accessed)
	s.noteFreed(old)
}

// OldestOnFlash returns the item on flash that should be evicted first, if there is any.
func (s *Shard) OldestOnFlash() (slabs.Item, bool) {
	for _, queue := range [...]lru.QueueID{lru.Small, lru.Main} {
		cursor := s.Queues.Queue(slabs.FlashClass, queue).Cursor()
		if it, ok := cursor.Next(); ok && it.OnFlash() {
			return it, true
		}
	}
	return slabs.Item{}, false
}

// Remove unlinks an item, and frees it unless it is pinned.
func (s *Shard) Remove(h hash.Hash, it slabs.Item) {
	s.Order.Removing(it)
	s.Unlink(h, it)
	s.noteFreed(it)
}

// Spare gives an item that has earned it another round, and counts that.
func (s *Shard) Spare(t *Thread, it slabs.Item) {
	counters := [...]counter.ID{lru.Small: counter.Promotions, lru.Main: counter.SecondChances}
	t.Counts.Inc(it.QueueClass(), counters[lru.QueueOf(it.Flags())])
	s.Order.Spare(it)
}

// RemoveVictim is Remove for an item that is evicted.
func (s *Shard) RemoveVictim(h hash.Hash, it slabs.Item) {
	s.Order.Evicting(h, it)
	s.Evict(h, it)
	s.noteFreed(it)
}

func (s *Shard) noteFreed(it slabs.Item) {
	classes := s.Arena.Classes()
	hasSlack := func(class slabs.ClassID) bool { return s.Arena.FreeList(class).Len() >= classes.PerPage(class) }
	if hasSlack(it.Class()) || it.QueueClass() == slabs.ChainClass && hasSlack(classes.Fit(slabs.MaxChunkSize)) {
		s.Slack = true
	}
}
