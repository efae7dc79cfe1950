// Package room finds memory for items. It moves pages between classes and shards, and
// evicts the victims that package eviction names. It knows nothing of commands.
//
// An allocation takes, in turn: a free chunk, a free page, a page that its shard can
// free without loss, an expired item, and the tail of its own class. It takes that tail
// only if nothing in the cache is clearly older. Otherwise it fails, and the caller lets
// go of its shard, calls [Allocator.Reclaim] to evict whatever is oldest, and tries again.
package room

import (
	"sync/atomic"

	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/cache/shard"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// Pool is what the allocators of one cache share. It is safe for concurrent use.
type Pool struct {
	shards      *shard.Table
	seed        uint64
	noEvictions bool
	automove    atomic.Int32
	observer    atomic.Pointer[Observer]
	reserve     reserve
}

// NewPool returns the pool of a table's pages. With noEvictions, a store that finds no
// room fails.
func NewPool(shards *shard.Table, noEvictions bool, maxValueLen int) *Pool {
	p := &Pool{shards: shards, seed: shards.File.Superblock().Seed, noEvictions: noEvictions}
	p.reserve.valuePages = maxValueLen/slabs.PageCapacity + 1
	p.SetAutomove(1)
	return p
}

// Evicts reports whether items are evicted to make room.
func (p *Pool) Evicts() bool { return !p.noEvictions }

// Free returns how many pages an ordinary store can take.
func (p *Pool) Free() int { return p.shards.File.FreePages() - p.reserved(Ordinary) }

// Automove returns how readily pages go to the class that needs them: not at all (0),
// when another's items are clearly older (1), or when they are older at all (2). Even at
// 0, a class with nothing to evict takes a page from another.
func (p *Pool) Automove() int { return int(p.automove.Load()) }

// SetAutomove sets what Automove returns.
func (p *Pool) SetAutomove(level int) { p.automove.Store(int32(level)) }

// Observer is told of each eviction, under the shard's lock and before the item goes.
type Observer func(it slabs.Item, now mmapstore.Seconds)

// Observe sets the observer, or removes it if nil.
func (p *Pool) Observe(observer Observer) {
	if observer == nil {
		p.observer.Store(nil)
	} else {
		p.observer.Store(&observer)
	}
}

// CountEviction accounts for an item that is about to be lost for want of room.
func (p *Pool) CountEviction(t *shard.Thread, it slabs.Item) {
	t.Counts.Evicted(it, t.Time.Now)
	p.ReportLoss(t, it)
}

// ReportLoss tells the observers of an item that is about to be removed, though no client asked for that.
func (p *Pool) ReportLoss(t *shard.Thread, it slabs.Item) {
	if observer := p.shards.Observer(); observer != nil {
		observer.Evicted(hash.Sum(p.seed, it.Key()))
	}
	if observer := p.observer.Load(); observer != nil {
		(*observer)(it, t.Time.Now)
	}
}
