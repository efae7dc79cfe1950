// Package counter has the counts that stats reports. Each thread keeps its own.
package counter

import (
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// ID names something that is counted, by class where there is one.
type ID int

// The counters.
const (
	GetHits ID = iota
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
	PinsRefused // gets of large values that had to wait, because too much was pinned or a shrink was waiting

	// Every item that was stored or inherited is present, or counted by exactly
	// one of the seven after ItemsStored.
	ItemsStored
	ItemsReplaced
	ItemsDeleted
	ItemsExpired
	ItemsFlushed
	ItemsDropped // by the recovery pass
	FlashDrops   // items whose value flash no longer has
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

	idCount
)

const classCount = int(slabs.ChainClass) + 1

// Counts has a count for each ID and class. Those with no class are under class 0.
type Counts struct {
	counts       [classCount][idCount]uint64
	lastEviction [classCount]eviction
}

type eviction struct {
	at   mmapstore.Seconds
	idle uint32
}

// Add adds to a count.
func (c *Counts) Add(class slabs.ClassID, id ID, n int64) {
	c.counts[class&slabs.ChainClass][id] += uint64(n)
}

// Inc adds one to a count.
func (c *Counts) Inc(class slabs.ClassID, id ID) { c.Add(class, id, 1) }

// IncIf adds one to a count if the condition holds.
func (c *Counts) IncIf(condition bool, class slabs.ClassID, id ID) {
	if condition {
		c.Inc(class, id)
	}
}

// Evicted counts the eviction of an item.
func (c *Counts) Evicted(it slabs.Item, now mmapstore.Seconds) {
	class, flags := it.QueueClass(), it.Flags()
	c.Inc(class, Evictions)
	c.IncIf(it.Expiry() != 0, class, EvictedExpiring)
	c.IncIf(!flags.Has(slabs.ItemFetched), class, EvictedUnfetched)
	c.IncIf(flags.Has(slabs.ItemActive), class, EvictedActive)
	c.lastEviction[class] = eviction{now, it.Idle(now)}
}

// Merge adds another thread's counts.
func (c *Counts) Merge(other *Counts) {
	for class := range c.counts {
		for id, n := range &other.counts[class] {
			c.counts[class][id] += n
		}
		if last := other.lastEviction[class]; last.at > c.lastEviction[class].at {
			c.lastEviction[class] = last
		}
	}
}

// Of returns a class's count.
func (c *Counts) Of(class slabs.ClassID, id ID) uint64 { return c.counts[class][id] }

// Total returns the sum of some counts over the classes.
func (c *Counts) Total(ids ...ID) (sum uint64) {
	for class := range c.counts {
		for _, id := range ids {
			sum += c.counts[class][id]
		}
	}
	return sum
}

// EvictedIdle returns how long the class's last evicted item had been idle.
func (c *Counts) EvictedIdle(class slabs.ClassID) uint32 { return c.lastEviction[class].idle }
