package eviction

import (
	"math"
	"math/bits"

	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/slabs"
)

const (
	// minAge is the ticks for which an item is protected after it has joined a queue: it goes
	// only if all others are protected too. That is a sixteenth of the cache.
	minAge = ticksPerCache / 16
	// maxWeighedSize is where size stops counting, so that large values are not starved.
	maxWeighedSize = 32 << 10
)

// Score says how overdue an item is. Of two, the higher should go first.
type Score int64

// Unprotected is the least score of an item that is past minAge.
const Unprotected Score = 128

// flatRate is the rate of every item under the flat policy: about that of a large one otherwise.
const flatRate Score = 128 * ratioUnit

// weights has the cube root of each size, in steps of 64 bytes.
var weights = func() (w [maxWeighedSize/64 + 1]uint8) {
	for i := range w {
		w[i] = uint8(4 * math.Cbrt(float64(64*i+32)))
	}
	return w
}()

// rate returns what each tick adds to the score of an item.
func (p *Policy) rate(queue lru.QueueID, size int) Score {
	weight := Score(weights[min(size, maxWeighedSize)/64])
	switch flat := p.Kind() == lru.Flat; {
	case flat && queue == lru.Small: // What is left there goes first.
		return flatRate * ticksPerCache
	case flat:
		return flatRate
	case queue == lru.Small:
		return weight * Score(p.ratio.Load())
	}
	return weight * ratioUnit
}

// Tail is the oldest item of a queue.
type Tail struct {
	slabs.Item
	Queue lru.QueueID
	Score Score

	rate    Score
	promote bool
}

// weigh scores an item. Among protected items, those of the main queues go before new ones,
// and the largest queue goes first: a short one would spend all its hits in a moment.
func (o *Order) weigh(it slabs.Item, queue lru.QueueID) Tail {
	class, age, protected := it.QueueClass(), Score(o.Age(it)*stampTicks[queue&1]), Score(minAge)
	if class != slabs.ChainClass && o.shard.Arena.Pages(class) == 1 {
		protected = ticksPerCache // To evict some of a class's only page frees nothing.
	}
	t := Tail{Item: it, Queue: queue, Score: min(age, minAge), rate: o.policy.rate(queue, o.shard.Arena.Footprint(it))}
	if age > protected {
		t.Score = (age - minAge) * t.rate
	} else if queue == lru.Main {
		t.Score = minAge + Score(bits.Len64(uint64(o.shard.Queues.Queue(class, queue).Footprint())))
	}
	return t
}

// ScoreOf returns the score of any of the shard's items.
func (o *Order) ScoreOf(it slabs.Item) Score { return o.weigh(it, lru.QueueOf(it.Flags())).Score }

// Due reports whether a tail may go while the highest score in the cache is bar, which
// can be two steps of a stamp out of date. With slack it may be an eighth lower still, so that chance
// does not move pages between classes and shards.
func (t Tail) Due(bar Score, slack bool) bool {
	if t.Score < Unprotected {
		return t.Score >= bar
	}
	score := t.Score + 2*t.rate*Score(stampTicks[t.Queue&1])
	if slack {
		score += t.Score / 8
	}
	return score >= bar || t.promote
}
