package eviction

import (
	"sync/atomic"

	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/slabs"
)

// Due returns whichever of a class's two tails should go first, if that reaches the bar. One
// that has earned the main queue does not wait for its score: promotions that come all at once
// would hide the idle items there. With smallOnly it leaves out the main queue.
func (o *Order) Due(class slabs.ClassID, bar Bar, smallOnly bool) (slabs.Item, bool) {
	var score, rate Score
	it, ok := o.Tail(class, lru.Small)
	if ok {
		score, rate = o.weigh(it)
		if score >= Unprotected && o.Earned(it) {
			return it, true
		}
	}
	if main, hasMain := o.Tail(class, lru.Main); hasMain && !smallOnly {
		if mainScore, mainRate := o.weigh(main); !ok || mainScore > score {
			return main, bar.reached(main, mainScore, mainRate)
		}
	}
	return it, ok && bar.reached(it, score, rate)
}

// Tail returns the oldest item of a queue.
func (o *Order) Tail(class slabs.ClassID, queue lru.QueueID) (slabs.Item, bool) {
	list := o.shard.Queues.Queue(class, queue).List()
	if list.Len() == 0 {
		return slabs.Item{}, false
	}
	it, ok := list.Tail()
	if !ok || it.Flags()&(slabs.ItemLinked|slabs.ItemSlabbed|slabs.ItemPart) != slabs.ItemLinked ||
		it.QueueClass() != class || lru.QueueOf(it.Flags()) != queue {
		o.shard.Arena.Fault()
		return slabs.Item{}, false
	}
	return it, true
}

// Tails yields the tails of all the shard's queues.
func (o *Order) Tails(yield func(slabs.Item) bool) {
	for class := range o.shard.Arena.Classes().All {
		for queue := range lru.Main + 1 {
			if it, ok := o.Tail(class, queue); ok && !yield(it) {
				return
			}
		}
	}
}

// Refresh makes Score exact, and returns the class that has it, or zero if the shard is empty.
func (o *Order) Refresh() (first slabs.ClassID) {
	var topScore, topRate Score
	o.tick.Store(o.policy.Tick())
	o.ratio.Store(o.policy.ratio.Load())
	for it := range o.Tails {
		score, rate := o.weigh(it)
		topRate = max(topRate, rate)
		if score >= topScore {
			first, topScore = it.QueueClass(), score
		}
	}
	o.score.Store(int64(topScore))
	o.rate.Store(int64(topRate))
	return first
}

// Score estimates the highest score in the shard, and errs on the high side. It needs no lock.
func (o *Order) Score() Score {
	then := o.tick.Load() // Before the clock, so that it is not ahead of that.
	score := o.score.Load() + o.rate.Load()*int64(o.policy.Tick()-then)
	if ratio, now := o.ratio.Load(), o.policy.ratio.Load(); now > ratio {
		score = score * int64(now) / int64(ratio)
	}
	return Score(score)
}

func raise(bound *atomic.Int64, to Score) {
	if bound.Load() < int64(to) {
		bound.Store(int64(to))
	}
}

// Earned reports whether an item has the hits for another round.
func (o *Order) Earned(it slabs.Item) bool {
	flags := it.Flags()
	return (flags.Hits() >= 2 || flags.Hits() == 1 && flags.Has(slabs.ItemMain)) && o.policy.Kind() != lru.Flat
}

// Spare gives an item another round. That costs one hit in the main queue, and all in the small.
func (o *Order) Spare(it slabs.Item) {
	flags, hits := it.Flags(), 0
	if flags.Has(slabs.ItemMain) {
		hits = max(flags.Hits()-1, 0)
	}
	o.requeue(it, flags.WithHits(hits))
}

// Skip passes over a tail that is in use. It keeps its hits.
func (o *Order) Skip(it slabs.Item) { o.requeue(it, it.Flags()) }

func (o *Order) requeue(it slabs.Item, flags slabs.Flags) {
	o.shard.Queues.Pop(it)
	it.SetFlags(o.Restamp(it, flags|slabs.ItemMain, 0))
	o.shard.Queues.Push(it)
}
