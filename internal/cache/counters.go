package cache

import "github.com/warmcached/warmcached/slabs"

// Counter is something that workers count, by class where there is one.
type Counter int

// The counters.
const (
	GetHits Counter = iota
	GetMisses
	GetExpired
	GetFlushed
	Stores
	TouchHits
	TouchMisses
	DeleteHits
	DeleteMisses
	IncrHits
	IncrMisses
	DecrHits
	DecrMisses
	CASHits
	CASMisses
	CASMismatches
	Flushes
	StoresTooLarge
	StoresNoMemory
	PinsRefused // large values answered as misses, because too much was pinned or a shrink was waiting

	// Every item that was stored or inherited is present, or counted by exactly
	// one of the six after ItemsStored.
	ItemsStored
	ItemsReplaced
	ItemsDeleted
	ItemsExpired
	ItemsFlushed
	ItemsDropped // by the recovery pass
	Evictions

	EvictedExpiring
	EvictedUnfetched
	EvictedActive
	ExpiredUnfetched
	Reclaimed // expired items freed to make room
	OutOfMemory
	TailsPinned
	Promotions    // from the small queue to the main one
	SecondChances // round the main queue

	Crawls
	CrawlerChecked
	CrawlerReclaimed
	PagesMoved
	ItemsMoved
	PartsMoved
	MovesBlocked

	counterCount
)

const classCount = int(slabs.ChainClass) + 1

// Counters is a set of counts. Those with no class are under class 0.
type Counters struct {
	counts       [classCount][counterCount]uint64
	lastEviction [classCount]eviction
}

type eviction struct {
	at   Seconds
	idle uint32
}

func (w *Worker) count(class slabs.ClassID, counter Counter) { w.counters.Add(class, counter, 1) }

func (w *Worker) countIf(condition bool, class slabs.ClassID, counter Counter) {
	if condition {
		w.count(class, counter)
	}
}

// Add adds to a count.
func (c *Counters) Add(class slabs.ClassID, counter Counter, n int64) {
	c.counts[class&slabs.ChainClass][counter] += uint64(n)
}

// Of returns a class's count.
func (c *Counters) Of(class slabs.ClassID, counter Counter) uint64 { return c.counts[class][counter] }

// Total returns the sum of a count over the classes.
func (c *Counters) Total(counter Counter) (sum uint64) {
	for class := range c.counts {
		sum += c.counts[class][counter]
	}
	return sum
}

// EvictedIdle returns how long the class's last evicted item had been idle.
func (c *Counters) EvictedIdle(class slabs.ClassID) uint32 { return c.lastEviction[class].idle }

// Counters sums the workers' counts. The caller must not have entered a worker.
func (c *Cache) Counters() *Counters {
	sum := new(Counters)
	c.eachWorker(func(w *Worker) {
		for class := range sum.counts {
			for counter, n := range &w.counters.counts[class] {
				sum.counts[class][counter] += n
			}
			if last := w.counters.lastEviction[class]; last.at > sum.lastEviction[class].at {
				sum.lastEviction[class] = last
			}
		}
	})
	return sum
}

// ResetCounters zeroes the counts. The caller must not have entered a worker.
func (c *Cache) ResetCounters() { c.eachWorker(func(w *Worker) { w.counters = Counters{} }) }
