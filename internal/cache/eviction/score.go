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

// Unprotected is below the score of any item that is past minAge, and above all others.
const Unprotected Score = 128

// weights has four times the cube root of each size, in steps of 64 bytes.
var weights = func() (w [maxWeighedSize/64 + 1]uint8) {
	for i := range w {
		w[i] = uint8(4 * math.Cbrt(float64(64*i+32)))
	}
	return w
}()

// rate returns what each tick adds to the score of an item. The ratio multiplies the small
// queue's rate, which gives the same order as dividing the main queue's.
func (p *Policy) rate(queue lru.QueueID, size int) Score {
	weight := Score(weights[min(size, maxWeighedSize)/64])
	switch flat := p.Kind() == lru.Flat; {
	case flat && queue == lru.Small: // What is left there goes first.
		return maxRate
	case flat:
		return ratioUnit
	case queue == lru.Small:
		return weight * Score(p.ratio.Load())
	}
	return weight * ratioUnit
}

// maxRate is above the rate of any item under the default policy.
const maxRate = math.MaxUint8 * maxRatio

// weigh returns an item's score and rate. Among protected items, those of the main queues go
// before new ones, and the largest queue goes first: a short one would spend all its hits in a moment.
// Strict LRU has new items in the main queues too, so there the oldest goes.
func (o *Order) weigh(it slabs.Item) (score, rate Score) {
	class, queue := it.QueueClass(), lru.QueueOf(it.Flags())
	age, protected := Score(o.Age(it)*stampTicks[queue&1]), Score(minAge)
	if class != slabs.ChainClass && o.shard.Arena.Pages(class) == 1 {
		protected = ticksPerCache // To evict some of a class's only page frees nothing.
	}
	rate = o.policy.rate(queue, o.shard.Arena.Footprint(it))
	switch {
	case age > protected:
		return (age - minAge) * rate, rate
	case queue == lru.Main && o.policy.Kind() != lru.Flat:
		return minAge + Score(bits.Len64(uint64(o.shard.Queues.Queue(class, queue).Footprint()))), rate
	}
	return min(age, minAge), rate
}

// ScoreOf returns the score of any of the shard's items.
func (o *Order) ScoreOf(it slabs.Item) Score {
	score, _ := o.weigh(it)
	return score
}

// Bar is the score that an item must have to be evicted now.
type Bar struct {
	Score Score // the highest in the cache, which can be two steps of a stamp out of date
	Slack bool  // an eighth less will do, so that chance does not move pages between classes and shards
}

func (b Bar) reached(it slabs.Item, score, rate Score) bool {
	if score >= Unprotected {
		if b.Slack {
			score += score / 8
		}
		score += 2 * rate * Score(stampTicks[lru.QueueOf(it.Flags())&1])
	}
	return score >= b.Score
}
