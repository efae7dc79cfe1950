package lru

import (
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// Policy is a way to choose what to evict. It can change at any time.
type Policy uint8

// The policies.
const (
	S3FIFO Policy = iota // a small and a main queue, on which a hit moves nothing
	Flat                 // strict LRU on the main queues; an item is bumped at most once a second
)

// accessInterval is how stale the last-access time of a much-read item can get.
// Reads in between write nothing, and so need no lock.
const accessInterval = 60

// Admit returns the flags that place a new item. A returning item is one that
// was evicted from the small queue a short while ago.
//
// Deprecated: the server chooses victims by their age in the whole cache.
func (p Policy) Admit(returning bool) slabs.Flags {
	if returning || p == Flat {
		return slabs.ItemMain
	}
	return 0
}

// Inherit returns the flags that place an item which replaces another.
//
// Deprecated: the server chooses victims by their age in the whole cache.
func (p Policy) Inherit(old slabs.Flags) slabs.Flags {
	return p.Admit(false) | old&(slabs.ItemMain|slabs.ItemActive)
}

// Notices reports whether a hit would change an item with these flags, which has
// been idle for so many seconds.
func (p Policy) Notices(flags slabs.Flags, idle uint32) bool {
	const saturated = slabs.ItemFetched | slabs.ItemActive
	if p == Flat {
		return idle > 0 || !flags.Has(slabs.ItemFetched)
	}
	return flags&saturated != saturated || idle >= accessInterval
}

// Hit records a read of the item.
func (qs *Queues) Hit(p Policy, it slabs.Item, now mmapstore.Seconds) {
	if p.Notices(it.Flags(), it.Idle(now)) {
		qs.use(p, it, it.Flags()|slabs.ItemFetched, now)
	}
}

// Use records a use of the item that is not a read.
func (qs *Queues) Use(p Policy, it slabs.Item, now mmapstore.Seconds) { qs.use(p, it, it.Flags(), now) }

func (qs *Queues) use(p Policy, it slabs.Item, flags slabs.Flags, now mmapstore.Seconds) {
	if p == S3FIFO {
		it.SetState(flags.WithHits(min(flags.Hits()+1, slabs.MaxHits)), now)
		return
	}
	qs.Remove(it)
	it.SetState(flags|slabs.ItemMain, now)
	qs.Push(it)
}

// Oldest returns the item of the class whose turn has come, if it has any.
//
// Deprecated: the server chooses victims by their age in the whole cache.
func (qs *Queues) Oldest(p Policy, class slabs.ClassID) (slabs.Item, bool) {
	small, main := qs.Queue(class, Small), qs.Queue(class, Main)
	q := small
	if small.List().Len() == 0 || main.List().Len() > 0 && p == S3FIFO && qs.mainIsFuller(small, main) {
		q = main
	}
	if q.List().Len() == 0 {
		return slabs.Item{}, false
	}
	it, ok := q.List().Tail()
	if !ok || it.Flags()&(slabs.ItemLinked|slabs.ItemSlabbed|slabs.ItemPart) != slabs.ItemLinked || qs.of(it) != q {
		qs.arena.Fault()
		return slabs.Item{}, false
	}
	return it, true
}

func (qs *Queues) mainIsFuller(small, main Queue) bool {
	qs.refresh(S3FIFO)
	return float64(main.Footprint())*float64(small.share()) > float64(small.Footprint())*float64(main.share())
}

// Spare gives the oldest item another round if it has earned one, and reports
// whether it had.
//
// Deprecated: the server chooses victims by their age in the whole cache.
func (qs *Queues) Spare(p Policy, it slabs.Item) bool {
	flags := it.Flags()
	if p == Flat || flags.Hits() == 0 {
		return false
	}
	hits := 0
	if flags.Has(slabs.ItemMain) {
		hits = flags.Hits() - 1
	}
	qs.Pop(it)
	it.SetFlags(flags.WithHits(hits) | slabs.ItemMain)
	qs.Push(it)
	return true
}

// Skip passes over an item that is in use. It goes to the head of the main queue,
// so that a small queue full of such items does not shield the main one.
//
// Deprecated: the server chooses victims by their age in the whole cache.
func (qs *Queues) Skip(it slabs.Item) {
	if it.Flags().Has(slabs.ItemMain) {
		qs.Rotate(it)
		return
	}
	qs.Pop(it)
	it.SetFlags(it.Flags() | slabs.ItemMain)
	qs.Push(it)
}

// Rotate moves an item to the head of its queue, and changes nothing else.
func (qs *Queues) Rotate(it slabs.Item) {
	list := qs.of(it).List()
	list.Remove(it)
	list.Push(it)
}
