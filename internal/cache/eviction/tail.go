package eviction

import (
	"sync/atomic"

	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/slabs"
)

// Tail returns whichever of a class's two tails should go first. One that has earned the main
// queue does not wait for its score: promotions that come all at once would hide the idle items there.
func (o *Order) Tail(class slabs.ClassID) (Tail, bool) {
	small, hasSmall := o.TailOf(class, lru.Small)
	if hasSmall && small.Score >= Unprotected && o.Earned(small.Item) {
		small.promote = true
		return small, true
	}
	main, hasMain := o.TailOf(class, lru.Main)
	if hasMain && (!hasSmall || main.Score > small.Score) {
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
	return o.weigh(it, queue), true
}

// Tails yields the tails of all the shard's queues.
func (o *Order) Tails(yield func(Tail) bool) {
	for class := range o.shard.Arena.Classes().All {
		for queue := range lru.Main + 1 {
			if t, ok := o.TailOf(class, queue); ok && !yield(t) {
				return
			}
		}
	}
}

// Refresh makes Score exact, and returns the class that has it, or zero if the shard is empty.
func (o *Order) Refresh() (first slabs.ClassID) {
	var score, rate Score
	o.tick.Store(o.policy.Tick())
	o.ratio.Store(o.policy.ratio.Load())
	for t := range o.Tails {
		rate = max(rate, t.rate)
		if t.Score >= score {
			first, score = t.QueueClass(), t.Score
		}
	}
	o.score.Store(int64(score))
	o.rate.Store(int64(rate))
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
