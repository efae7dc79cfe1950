package cache

import (
	"bytes"
	"sync"
	"sync/atomic"

	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/recovery"
	"github.com/warmcached/warmcached/slabs"
)

// How far a shard is trusted.
const (
	unopened uint32 = iota // not yet looked at, or found faulty
	exposed                // sound as far as its header tells; reads verify checksums
	verified               // it has had the pass
)

// shard is padded to three cache lines: one that is only read, one that every change
// writes, and the rest.
type shard struct {
	recovery.Shard
	standing atomic.Uint32
	_        [20]byte

	mu          sync.Mutex
	version     atomic.Uint64 // odd while the lock is held for a change
	cas, casEnd uint64
	due         []mmapstore.PageID // pages that may hold expired items
	tidied      uint64             // the version that the crawler last saw

	demand    demand
	inherited int64 // items that it had when the cache was opened
	counted   bool  // whether inherited is known
	retired   bool  // merged into another
	_         [22]byte
}

func (c *Cache) newShard(id mmapstore.ShardID) *shard {
	return &shard{Shard: recovery.NewShard(c.file, c.classes, id)}
}

// newEmptyShard takes a shard that owns no pages into use.
func (c *Cache) newEmptyShard(id mmapstore.ShardID) *shard {
	s := c.newShard(id)
	s.Reset()
	s.Arena.Soonest, s.counted = 0, true
	s.standing.Store(verified)
	return s
}

// flushed reports whether a flush has come that the shard has yet to act on.
func (s *shard) flushed() bool { return s.Arena.Epoch() != s.Arena.File().Epoch() }

// lock returns the shard of a hash, locked and ready for a change.
func (w *Worker) lock(h hash.Hash) *shard {
	s := w.cache.acquire(h)
	w.open(s)
	return s
}

// acquire locks the shard of a hash, and leaves it as it is.
func (c *Cache) acquire(h hash.Hash) *shard {
	for {
		s := c.shards().of(h)
		s.acquire()
		if c.shards().of(h) == s {
			return s
		}
		s.release()
	}
}

func (s *shard) acquire() {
	s.mu.Lock()
	s.version.Add(1)
}

func (s *shard) release() {
	s.version.Add(1)
	s.mu.Unlock()
}

// open readies an acquired shard for a change, with the pass if it needs it.
func (w *Worker) open(s *shard) {
	switch {
	case s.standing.Load() != unopened && !s.flushed():
	case !s.flushed() && !s.Arena.Faulty() && s.Sound():
		s.census()
		s.Expose()
		s.standing.Store(exposed)
	default:
		w.repair(s)
	}
	s.Enter()
}

func (w *Worker) unlock(s *shard) {
	if s.Arena.Faulty() {
		s.standing.Store(unopened)
	} else if s.Queues.Pushed()-s.demand.pushed >= mmapstore.PageSize {
		w.weigh(s)
	}
	s.Leave()
	s.release()
}

// visit runs f with a shard locked and ready, unless it has been merged away.
func (w *Worker) visit(s *shard, f func()) {
	if s.acquire(); s.retired {
		s.release()
		return
	}
	w.open(s)
	f()
	w.unlock(s)
}

// census notes how many items the shard came with, before anything changes that.
func (s *shard) census() {
	if !s.counted && s.Index.Load() {
		s.inherited = s.indexed()
	}
	s.counted = true
}

// indexed returns the index's count, which means nothing while it has no pages.
func (s *shard) indexed() int64 {
	if len(s.Index.Pages()) == 0 {
		return 0
	}
	return int64(s.Index.Len())
}

// repair gives an acquired shard the recovery pass, and accounts for what went.
func (w *Worker) repair(s *shard) {
	c := w.cache
	s.census()
	before := s.indexed()
	pass, _ := c.passes.Get().(*recovery.Pass)
	if pass == nil {
		pass = &recovery.Pass{Options: recovery.Options{MaxValueLen: c.config.MaxValueLen}}
	}
	report := pass.Repair(&s.Shard)
	c.passes.Put(pass)
	s.due = s.due[:0]
	s.standing.Store(verified)

	report.Flushed = min(report.Flushed, before)
	dropped := report.Lost + report.TooLarge
	s.inherited += report.Items + report.Expired + report.Flushed + dropped - before
	w.counters.Add(0, ItemsExpired, report.Expired)
	w.counters.Add(0, ItemsFlushed, report.Flushed)
	w.counters.Add(0, ItemsDropped, dropped)
	if report.Damage > 0 {
		c.config.Log.Warn("repaired a damaged shard",
			"shard", s.Arena.Shard(), "faults", report.Damage, "items_lost", report.Lost, "items_kept", report.Items)
	}
	c.mu.Lock()
	c.recovery.Add(report)
	c.mu.Unlock()
}

// search looks a key up, expired or not. It changes nothing, so it can run
// without the lock. If sound is false it met a bad link or checksum.
func (s *shard) search(key Key, standing uint32) (it slabs.Item, found, sound bool) {
	probe, ok := s.Index.Probe(key.hash)
	if !ok {
		return it, false, true
	}
	for c := probe.Candidates(); c != 0; c = c.Rest() {
		off := probe.Offset(c)
		if standing == verified {
			it, ok = s.Arena.Peek(off)
		} else {
			it, ok = s.Arena.Chunk(off)
		}
		if !ok || it.Flags()&(slabs.ItemLinked|slabs.ItemSlabbed) != slabs.ItemLinked {
			return it, false, false
		}
		if bytes.Equal(it.Key(), key.Bytes) {
			return it, true, standing == verified || s.Arena.Intact(it)
		}
	}
	return it, false, true
}

// find returns the key's item in a locked shard, or the zero Item. It removes one
// that has expired, and says so.
func (w *Worker) find(s *shard, key Key) (it slabs.Item, expired bool) {
	it, found, sound := s.search(key, s.standing.Load())
	if !sound {
		s.Arena.Fault()
		w.repair(s)
		s.Enter()
		it, found, sound = s.search(key, verified)
	}
	if !found || !sound {
		return slabs.Item{}, false
	}
	if it.Expiry().Reached(w.time.now) {
		w.expire(s, key.hash, it)
		return slabs.Item{}, true
	}
	return it, false
}

func present(it slabs.Item) bool { return it.Offset() != 0 }
