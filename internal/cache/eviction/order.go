package eviction

import (
	"sync/atomic"

	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/cache/shardfile"
	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// Order places a shard's items in its queues, and says whose turn has come.
type Order struct {
	policy  *Policy
	shard   *shardfile.Shard
	written int // bytes that the clock has yet to count

	// At this tick and ratio, no item's score was above score, or grew faster than rate.
	rate, score atomic.Int64
	tick, ratio atomic.Uint32
}

// Attach readies an Order for a shard. Unless that is empty, its items count as the
// oldest of all until the first Refresh.
func (o *Order) Attach(p *Policy, s *shardfile.Shard, empty bool) {
	o.policy, o.shard = p, s
	o.tick.Store(p.Tick())
	o.ratio.Store(p.ratio.Load())
	if !empty {
		o.score.Store(maxAge * maxRate * int64(stampTicks[lru.Main]))
	}
}

// Admit stamps an item that a client has written, and returns the flags that place it. An
// update keeps the queue and the hits of old, which is the zero Item for a new key. The miss
// that led to a new key is a hit, and it is two if the key was evicted lately.
func (o *Order) Admit(h hash.Hash, it, old slabs.Item) (flags slabs.Flags) {
	switch {
	case old.Offset() != 0:
		o.Removing(old)
		flags = old.Flags() & (slabs.ItemMain | slabs.ItemActive)
	case !o.policy.feedback.missedLately(h):
	case o.shard.Index.TakeGhost(o.ghost(h, 0)) || o.shard.Index.TakeGhost(o.ghost(h, 1)):
		flags = flags.WithHits(2)
	default:
		flags = flags.WithHits(1)
	}
	if o.policy.Kind() == lru.Flat {
		flags = slabs.ItemMain
	}
	const batch = 8 << 10 // at most half a tick of the shard's part of the cache
	size := o.shard.Arena.Footprint(it)
	o.written += size
	if o.written >= batch {
		o.policy.advance(o.written)
		o.written = 0
	}
	raise(&o.rate, o.policy.rate(lru.QueueOf(flags), size))
	return o.stamp(it, flags, 0)
}

// Removing must precede the deletion or expiry of an item. A young one gives its bytes back to
// the clock, or a few busy keys would run that past what the other items' stamps can tell.
func (o *Order) Removing(it slabs.Item) {
	const maxCredit = 1 << 20 // After a mass deletion, new items must soon differ in age again.
	if o.Age(it)*stampTicks[lru.QueueOf(it.Flags())] < halfCache {
		size := o.shard.Arena.Footprint(it)
		o.written = max(o.written-size, -max(size, maxCredit))
	}
}

// Evicting must precede the eviction of a tail.
func (o *Order) Evicting(h hash.Hash, it slabs.Item) {
	if o.policy.Kind() != lru.Flat {
		o.shard.Index.AddGhost(o.ghost(h, 0))
		o.policy.sample(h, lru.QueueOf(it.Flags()), int64(o.shard.Arena.Footprint(it)))
	}
}

// ghost returns what the index remembers an evicted key by. That changes with the clock, so
// that it lasts for at most one cache of writes even where the index has far more slots than items.
func (o *Order) ghost(h hash.Hash, periodsAgo uint32) hash.Hash {
	const markBit = 55
	return h ^ hash.Hash(o.policy.Tick()/halfCache-periodsAgo)<<markBit
}

// Hit records a read of the item.
func (o *Order) Hit(it slabs.Item, now mmapstore.Seconds) {
	if kind := o.policy.Kind(); kind.Notices(it.Flags(), it.Idle(now)) {
		o.shard.Queues.Hit(kind, it, now)
		o.restampIfFlat(kind, it)
	}
}

// Use is Hit for a command that does not return the value, such as an append.
func (o *Order) Use(it slabs.Item, now mmapstore.Seconds) {
	kind := o.policy.Kind()
	o.shard.Queues.Use(kind, it, now)
	o.restampIfFlat(kind, it)
}

func (o *Order) restampIfFlat(kind lru.Policy, it slabs.Item) {
	if kind == lru.Flat {
		it.SetFlags(o.Restamp(it, it.Flags(), 0))
	}
}
