package eviction

import (
	"sync/atomic"

	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/cache/shardfile"
	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// StampSize returns how many bytes a new item must leave free in its chunk. One tells ages
// apart over two caches' worth of writes. A second is insisted on where it costs little.
func StampSize(draft *slabs.Draft) int {
	switch {
	case draft.Flags.Has(slabs.ItemOnFlash): // It is not evicted by age.
		return 0
	case len(draft.Rest) < 512 && draft.Bulk == nil:
		return 1
	}
	return 2
}

// Order places a shard's items in its queues, and says whose turn has come.
type Order struct {
	policy  *Policy
	shard   *shardfile.Shard
	traffic traffic

	oldest       [segments]atomic.Uint32 // no item of the queue has an earlier tick; the next one if it is empty
	sparedInARow int                     // by the main queues
	laps         *laps
}

// Attach readies an Order for a shard. Unless that is empty, its items count as the
// oldest of all until the first Refresh.
func (o *Order) Attach(p *Policy, s *shardfile.Shard, empty bool) {
	o.policy, o.shard = p, s
	for queue := range lru.QueueID(segments) {
		oldest := p.now(queue) + 1
		if !empty {
			oldest -= maxAge
		}
		o.oldest[queue].Store(oldest)
	}
}

// Admit stamps an item that a client has written, in place of old unless that is the
// zero Item, and returns the flags that place it.
//
// Even one that has earned the main queue starts in the small one, with a hit. Only
// clients' writes move that clock, so no new item goes before a fair part of the cache
// has been written after it.
func (o *Order) Admit(h hash.Hash, it, old slabs.Item) slabs.Flags {
	size := o.shard.Arena.Footprint(it)
	if o.policy.Kind() == lru.Flat {
		return o.join(lru.Main, it, size) | slabs.ItemMain
	}
	hits := 0
	switch {
	case old.Offset() != 0:
		hits = max(old.Flags().Hits(), int(lru.QueueOf(old.Flags())))
		// To overwrite a young item puts no more bytes ahead of the old ones. Counting it
		// would let a few busy keys run the clock past what their stamps can tell.
		if lru.QueueOf(old.Flags()) == lru.Small && o.Age(old) < ticksPerCache/2 {
			size = max(size-o.shard.Arena.Footprint(old), 0)
		}
	case !o.policy.history.asked(h):
		o.traffic.unread += quarters(size, unaskedWrite)
	default:
		o.traffic.unread += quarters(size, askedWrite)
		if o.takeMark(h) {
			hits = 1
		}
	}
	return o.join(lru.Small, it, size).WithHits(hits)
}

// join counts an item into a segment's clock, and then stamps it.
func (o *Order) join(queue lru.QueueID, it slabs.Item, size int) slabs.Flags {
	const batch = 8 << 10 // at most half a tick of the shard's part of the cache
	o.traffic.joined[queue] += int32(size)
	if o.traffic.joined[queue] >= batch {
		o.policy.advance(o.traffic)
		o.traffic = traffic{}
	}
	return o.shard.Arena.Stamp(it, o.policy.now(queue))
}

// Age returns the ticks since an item joined its queue.
func (o *Order) Age(it slabs.Item) uint32 {
	queue := lru.QueueOf(it.Flags())
	now := o.policy.now(queue)
	if age, stamped := o.shard.Arena.Age(it, now); stamped {
		return age
	}
	if queue == lru.Main && o.laps != nil {
		return o.laps[it.QueueClass()].age(now)
	}
	return maxAge
}

// Restamp gives the copy of an item the age of the original, whose flags it takes and
// returns as they should be.
func (o *Order) Restamp(it slabs.Item, flags slabs.Flags, age uint32) slabs.Flags {
	const longest = 3 * ticksPerCache / 2 // Any more would soon wrap around in one byte.
	queue := lru.QueueOf(flags)
	stamp := o.policy.now(queue) - min(age, longest)
	if int32(o.oldest[queue].Load()-stamp) > 0 {
		o.oldest[queue].Store(stamp)
	}
	return flags&^slabs.ItemStamped | o.shard.Arena.Stamp(it, stamp)
}

// Hit records a read of the item.
func (o *Order) Hit(it slabs.Item, now mmapstore.Seconds) {
	if kind := o.policy.Kind(); kind.Notices(it.Flags(), it.Idle(now)) {
		o.shard.Queues.Hit(kind, it, now)
		o.bumped(kind, it)
	}
}

// Use records a use of the item that is not a read.
func (o *Order) Use(it slabs.Item, now mmapstore.Seconds) {
	kind := o.policy.Kind()
	o.shard.Queues.Use(kind, it, now)
	o.bumped(kind, it)
}

// bumped stamps an item that the flat policy has moved to the head. Reads leave the
// clock alone, or a few hot items would make all others too old for their stamps.
func (o *Order) bumped(kind lru.Policy, it slabs.Item) {
	if kind != lru.Flat {
		return
	}
	if stamped := o.shard.Arena.Stamp(it, o.policy.now(lru.Main)); stamped == 0 {
		o.beginLap(it.QueueClass())
	} else if !it.Flags().Has(stamped) {
		it.SetFlags(it.Flags() | stamped)
	}
}

// An evicted key leaves a mark in the index. If it is asked for and stored again while
// that lasts, it has earned the main queue. Marks change with the clock, so that they
// also expire in an index that has far more slots than items.
const markTicks = ticksPerCache * 3 / 4

func (o *Order) marked(h hash.Hash, periodsAgo uint32) hash.Hash {
	const markBit = 55
	return h ^ hash.Hash(o.policy.now(lru.Small)/markTicks-periodsAgo)<<markBit
}

func (o *Order) takeMark(h hash.Hash) bool {
	return o.shard.Index.TakeGhost(o.marked(h, 0)) || o.shard.Index.TakeGhost(o.marked(h, 1))
}
