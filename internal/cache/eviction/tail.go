package eviction

import (
	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/slabs"
)

// Tail is the oldest item of a queue.
type Tail struct {
	slabs.Item
	Queue lru.QueueID
	Age   uint32
}

// Tail returns whichever of a class's two tails should go first.
func (o *Order) Tail(class slabs.ClassID) (Tail, bool) {
	small, hasSmall := o.TailOf(class, lru.Small)
	main, hasMain := o.TailOf(class, lru.Main)
	if hasMain && (!hasSmall || o.policy.score(lru.Main, main.Age) > o.policy.score(lru.Small, small.Age)) {
		return main, true
	}
	return small, hasSmall
}

// TailOf returns the tail of one queue.
func (o *Order) TailOf(class slabs.ClassID, queue lru.QueueID) (Tail, bool) {
	list := o.shard.Queues.Queue(class, queue).List()
	if list.Len() == 0 {
		return Tail{}, false
	}
	it, ok := list.Tail()
	if !ok || it.Flags()&(slabs.ItemLinked|slabs.ItemSlabbed|slabs.ItemPart) != slabs.ItemLinked ||
		it.QueueClass() != class || lru.QueueOf(it.Flags()) != queue {
		o.shard.Arena.Fault()
		return Tail{}, false
	}
	return Tail{it, queue, o.Age(it)}, true
}

// ScoreOf returns the score of any of the shard's items.
func (o *Order) ScoreOf(it slabs.Item) Score {
	return o.policy.score(lru.QueueOf(it.Flags()), o.Age(it))
}

// Refresh reads every tail, and returns the class with the highest score, or zero if
// the shard is empty.
func (o *Order) Refresh() (first slabs.ClassID) {
	var best Score
	for queue := range lru.QueueID(segments) {
		now, oldest := o.policy.now(queue), int32(-1)
		for class := range o.shard.Arena.Classes().All {
			t, ok := o.TailOf(class, queue)
			if !ok {
				continue
			}
			oldest = max(oldest, int32(t.Age))
			if score := o.policy.score(queue, t.Age); score > best {
				first, best = class, score
			}
		}
		storeIfChanged(&o.oldest[queue], now-uint32(oldest))
	}
	return first
}

// OldestIdle returns the class whose tail has the highest score among those with no hit, or
// zero if there is none.
func (o *Order) OldestIdle() (first slabs.ClassID) {
	var best Score
	for class := range o.shard.Arena.Classes().All {
		t, ok := o.Tail(class)
		if score := o.policy.score(t.Queue, t.Age); ok && score > best && t.Flags().Hits() == 0 {
			first, best = class, score
		}
	}
	return first
}

// Score returns a score that none of the shard's items is above: exact after a Refresh,
// and then too high as its oldest items go. It needs no lock.
func (o *Order) Score() (best Score) {
	for queue := range lru.QueueID(segments) {
		oldest := o.oldest[queue].Load() // Before the clock, so that it is not ahead of that.
		if age := int32(o.policy.now(queue) - oldest); age >= 0 {
			best = max(best, o.policy.score(queue, uint32(age)))
		}
	}
	return best
}

// Tick returns a number that changes whenever either clock does.
func (p *Policy) Tick() uint32 { return p.now(lru.Small) + p.now(lru.Main) }

// Spare gives a tail that has been hit another round, at the head of the main queue.
func (o *Order) Spare(t Tail) {
	hits, size := t.Flags().Hits(), o.shard.Arena.Footprint(t.Item)
	if t.Queue == lru.Small {
		hits /= slabs.MaxHits // Only the most read keep one.
	} else {
		hits--
		o.countSecondChance(size)
	}
	o.requeue(t, t.Flags().WithHits(hits), size)
}

// Skip passes over a tail that is in use. It keeps its hits. It leaves the clock alone, or a
// few large ones would soon make all of the main segment seem old.
func (o *Order) Skip(t Tail) { o.requeue(t, t.Flags(), 0) }

func (o *Order) requeue(t Tail, flags slabs.Flags, size int) {
	stamped := o.join(lru.Main, t.Item, size)
	if stamped == 0 {
		o.beginLap(t.QueueClass())
	}
	o.leaves(t.Item)
	o.shard.Queues.Pop(t.Item)
	t.SetFlags(flags | stamped | slabs.ItemMain)
	o.shard.Queues.Push(t.Item)
}

// Evicting must precede the eviction of an item.
func (o *Order) Evicting(h hash.Hash, it slabs.Item) {
	o.leaves(it)
	if lru.QueueOf(it.Flags()) == lru.Main {
		o.sparedInARow = 0
	}
	if o.policy.Kind() != lru.Flat {
		o.shard.Index.AddGhost(o.marked(h, 0))
		o.policy.history.add(h, lru.QueueOf(it.Flags()), int64(o.shard.Arena.Footprint(it)), o.policy.file.Size())
	}
}
