package shard

import (
	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/sys/cpu"
	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// Snapshot is a read of a shard without its lock. What it reads can be torn, but every
// access is in bounds. The reader copies what it wants, and keeps that only if Valid
// then shows that no change overlapped it.
type Snapshot struct {
	shard   *Shard
	routes  *routes
	version uint64
}

// Peek looks a key up without the lock, expired or not. It gives the zero Item for a
// miss, and fails if the lookup needs the lock.
func (t *Table) Peek(h hash.Hash, key []byte) (snap Snapshot, it slabs.Item, ok bool) {
	routes := t.routes.Load()
	s := routes.of(h)
	snap = Snapshot{s, routes, s.version.Load()}
	trust := s.trust.Load()
	if snap.version&1 != 0 || trust == unopened || s.LacksPeriod() {
		return snap, it, false
	}
	it, found, sound := s.search(h, key, trust)
	if !found {
		it = slabs.Item{}
	}
	return snap, it, sound
}

// Flushed reports whether a flush has taken all that the snapshot can find.
func (snap Snapshot) Flushed() bool { return snap.shard.Flushed() }

// Valid reports whether all that was read since Peek is true. The routes count too: a
// split takes keys out of a shard before a late reader notes its version.
func (t *Table) Valid(snap Snapshot) bool {
	cpu.LoadFence()
	return snap.shard.version.Load() == snap.version && t.routes.Load() == snap.routes
}

// RecordHit counts a hit under the default policy, unless the shard has changed. That is
// one store, which no reader and no kill can find half done, so it needs the lock but
// neither a new version nor the busy word.
func (snap Snapshot) RecordHit(it slabs.Item, now mmapstore.Seconds) bool {
	s := snap.shard
	s.mu.Lock()
	unchanged := s.version.Load() == snap.version
	if unchanged {
		s.Queues.Hit(lru.S3FIFO, it, now)
	}
	s.mu.Unlock()
	return unchanged
}
