package shard

import (
	"math"
	"slices"
	"sync/atomic"

	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/cache/clock"
	"github.com/warmcached/warmcached/internal/cache/counter"
	"github.com/warmcached/warmcached/internal/cache/eviction"
	"github.com/warmcached/warmcached/internal/cache/shardfile"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// Table routes hashes to the shards of a file. It is safe for concurrent use.
type Table struct {
	routes   atomic.Pointer[routes]
	observer atomic.Pointer[Observer]

	File     *mmapstore.File
	Classes  *slabs.Classes
	Policy   *eviction.Policy
	Recovery *Recovery
}

// routes is the shards by id. It is replaced, never changed.
type routes []*Shard

func (r routes) of(h hash.Hash) *Shard { return r[h.Shard(len(r))] }

// formattedAtOnce is how many shards of a new file get their headers at the start. By those of
// the first two zones, mmapstore knows a cache that has lost its superblocks.
const formattedAtOnce = 4

// Open attaches to the file's shards, and touches none of them. In a file that is being
// formatted they are empty, and most get their headers when they are first changed.
func (t *Table) Open(formatting bool) {
	shards := make(routes, t.File.Superblock().Shards)
	for id := range shards {
		shards[id] = t.newShard(mmapstore.ShardID(id), formatting)
		shards[id].unformatted = formatting
		if id < formattedAtOnce {
			shards[id].ensureFormatted()
		}
	}
	t.routes.Store(&shards)
	t.markPendingPeriod()
}

// FormatAll gives a header to each shard that has none yet. Versions 0.1.0 and 0.2.0 report
// such a shard as damaged.
func (t *Table) FormatAll() {
	for _, s := range t.All() {
		s.mu.Lock()
		s.ensureFormatted()
		s.mu.Unlock()
	}
}

func (t *Table) newShard(id mmapstore.ShardID, empty bool) *Shard {
	s := &Shard{Shard: shardfile.Attach(t.File, t.Classes, id), recovery: t.Recovery, Slack: !empty}
	s.Order.Attach(t.Policy, &s.Shard, empty)
	if empty {
		s.Arena.Soonest, s.counted = 0, true
		s.trust.Store(verified)
	}
	return s
}

// All returns the shards by id. The caller must not change the slice.
func (t *Table) All() []*Shard { return *t.routes.Load() }

// Of returns the shard of a hash, which resharding can change until it is locked.
func (t *Table) Of(h hash.Hash) *Shard { return t.routes.Load().of(h) }

// Lock returns the shard of a hash, locked and ready for a change.
func (t *Table) Lock(thread *Thread, h hash.Hash) *Shard {
	s := t.LockToFind(thread, h)
	s.ApplyPeriod()
	return s
}

// LockToFind is Lock without [Shard.ApplyPeriod], so that a get need not wait for that.
func (t *Table) LockToFind(thread *Thread, h hash.Hash) *Shard {
	for { // It goes round again only for a split or merge of that very shard.
		s := t.Of(h)
		s.acquire()
		if t.Of(h) == s {
			s.open(thread)
			return s
		}
		s.release()
	}
}

// NewChild returns the next shard, empty, for a split. No key is routed to it until
// CommitSplit.
func (t *Table) NewChild() *Shard {
	child := t.newShard(mmapstore.ShardID(len(t.All())), true)
	child.Reset()
	child.SetPeriodID(t.File.Staleness().ID) // Its items will come from a shard that has the period.
	return child
}

// CommitSplit adds a child. It and its parent must be locked.
func (t *Table) CommitSplit(child *Shard) { t.commit(append(slices.Clip(t.All()), child)) }

// CommitMerge drops the last shard, whose items its parent has taken. Both must be locked.
func (t *Table) CommitMerge(parent *Shard) {
	shards := t.All()
	child := shards[len(shards)-1]
	parent.CAS = clock.CASBlock{} // Its next block is above all of the child's.
	parent.inherited += child.inherited
	parent.merges.Add(1)
	child.retired = true
	t.commit(shards[:len(shards)-1])
}

func (t *Table) commit(shards routes) {
	t.File.Update(func(super *mmapstore.Superblock) { super.Shards = uint32(len(shards)) })
	t.routes.Store(&shards)
}

// Flush has every item go at a cache time, or at once if that is zero or past.
// It takes the place of an earlier flush that is still to come.
//
// It only moves the file to a new epoch. Each shard drops its pages when it is
// next written to, or when the crawler comes by.
func (t *Table) Flush(thread *Thread, at mmapstore.Seconds) {
	thread.Counts.Inc(0, counter.Flushes)
	observer := t.Observer()
	refused := observer != nil && observer.Refusing()
	var epoch mmapstore.Epoch
	t.File.Update(func(super *mmapstore.Superblock) {
		next := at
		if at <= super.Clock {
			super.Epoch, next = super.Epoch+1, 0
		}
		if !refused { // A refused flush may remove items, but must not cancel an earlier flush.
			super.FlushAt = next
		}
		epoch = super.Epoch
	})
	if observer := t.Observer(); observer != nil {
		thread.Await(observer.Flushed())
	}
	// No page may be left behind for so long that its epoch comes round again.
	if epoch%(1<<14) == 0 && epoch != 0 || epoch == math.MaxUint16 {
		for _, s := range t.All() {
			s.Visit(thread, func() {})
		}
	}
}
