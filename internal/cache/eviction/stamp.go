package eviction

import (
	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/slabs"
)

const (
	// maxShortAge is where a stamp of one byte is about to wrap around.
	maxShortAge = 224
	// maxAge is the age of an item whose stamp cannot tell how old it is.
	maxAge = 1 << 16
)

// StampSize returns how many bytes a new item must leave free in its chunk: two where
// that costs little.
func StampSize(draft *slabs.Draft) int {
	switch {
	case draft.Flags.Has(slabs.ItemOnFlash): // It is not evicted by age.
		return 0
	case len(draft.Rest) < 512 && draft.Bulk == nil:
		return 1
	}
	return 2
}

// Age returns the time since an item joined its queue, in the steps of that queue's stamps.
func (o *Order) Age(it slabs.Item) uint32 {
	flags := it.Flags()
	age, stamped := o.shard.Arena.Age(it, o.policy.stamp(lru.QueueOf(flags)))
	switch {
	case !stamped && flags&slabs.ItemStamped == o.policy.parity() && o.spare(it) == 0:
		return 0
	case !stamped || age >= maxShortAge && o.spare(it) == 1:
		return maxAge
	}
	return age
}

// Restamp gives an item an age in the queue that flags name, and returns the flags that it
// must have with that stamp.
func (o *Order) Restamp(it slabs.Item, flags slabs.Flags, age uint32) slabs.Flags {
	queue := lru.QueueOf(flags)
	age = min(age, maxShortAge-1)
	rate := o.policy.rate(queue, o.shard.Arena.Footprint(it))
	raise(&o.rate, rate)
	raise(&o.score, Score(age*stampTicks[queue])*rate)
	return o.stamp(it, flags, age)
}

func (o *Order) stamp(it slabs.Item, flags slabs.Flags, age uint32) slabs.Flags {
	stamped := o.shard.Arena.Stamp(it, o.policy.stamp(lru.QueueOf(flags))-age)
	if stamped == 0 {
		stamped = o.policy.parity()
	}
	return flags&^slabs.ItemStamped | stamped
}

// parity is the stamp of an item that fills its chunk, as one from version 0.1.0 can. It is
// the flag alone, which flips for each half cache of writes. Until then the item is new.
func (p *Policy) parity() slabs.Flags {
	return slabs.ItemStamped * slabs.Flags(^(p.Tick()/halfCache)&1)
}

// spare returns the bytes that the item leaves free in its own chunk.
func (o *Order) spare(it slabs.Item) int {
	return o.shard.Arena.Classes().Size(it.Class()) - (it.Size() - it.ValueLen() + len(it.Inline()))
}
