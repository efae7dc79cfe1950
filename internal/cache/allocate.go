package cache

import (
	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// thrift is how an allocation may come by a chunk when no page is at hand.
type thrift uint8

const (
	balanced thrift = iota // evict from its own class, or ask for a page if that is fairer
	makeDo                 // evict from its own class: no page could be found
	harmless               // remove nothing
)

// build finds room for a draft in a locked shard, and writes it. It never evicts
// old. If it fails, the shard needs a page.
func (w *Worker) build(s *shard, draft *slabs.Draft, old slabs.Item) (slabs.Item, bool) {
	layout := w.cache.classes.Plan(draft)
	chunks := 1
	if layout.Class == layout.PartClass {
		chunks += layout.Parts
	}
	if w.thrift != harmless && s.mayHaveExpired(w.time.now) {
		w.reclaimTails(s, layout.QueueClass)
	}
	if !present(old) && s.Index.Crowded() && !w.relieveIndex(s) ||
		layout.Parts > 0 && !w.provide(s, layout.PartClass, layout.Parts, layout.QueueClass, old) ||
		!w.provide(s, layout.Class, chunks, layout.QueueClass, old) {
		return slabs.Item{}, false
	}
	return s.Arena.Build(draft, layout)
}

// provide sees to it that a class has n free chunks. In turn it tries a free
// page, expired items, and eviction from the queues of the item to be stored.
func (w *Worker) provide(s *shard, class slabs.ClassID, n int, queue slabs.ClassID, old slabs.Item) bool {
	free := s.Arena.FreeList(class)
	for evictions := 0; free.Len() < n; {
		if s.Arena.Faulty() {
			return false
		}
		if page, ok := w.takePage(); ok {
			s.Arena.Cut(page, class)
			s.Queues.Replan()
			continue
		}
		if w.thrift == harmless {
			return false
		}
		if s.mayHaveExpired(w.time.now) && !w.hasSlack(s) {
			w.sweep(s, 1, Reclaimed)
			continue
		}
		if w.cache.config.NoEvictions {
			w.count(queue, OutOfMemory)
			return false
		}
		// A chained item's chunks are in several classes, so evicting one may not help.
		if evictions == n || w.starved(s, queue) || !w.evict(s, queue, old, queue != slabs.ChainClass) {
			return false
		}
		evictions++
	}
	return true
}

// relieveIndex makes room for one more entry in a crowded index.
func (w *Worker) relieveIndex(s *shard) bool {
	if s.Index.CanGrow() {
		if page, ok := w.takePage(); ok {
			s.Index.Grow(page)
			return true
		}
		if w.thrift != makeDo {
			return false
		}
	}
	if w.thrift == harmless || w.cache.config.NoEvictions {
		return false
	}
	return w.evict(s, s.Queues.Donor(w.cache.Policy()), slabs.Item{}, true)
}

func (w *Worker) takePage() (mmapstore.PageID, bool) {
	if n := len(w.spare); n > 0 {
		page := w.spare[n-1]
		w.spare = w.spare[:n-1]
		return page, true
	}
	return w.cache.file.Take()
}

// starved reports whether a class is better served by a page from elsewhere.
func (w *Worker) starved(s *shard, class slabs.ClassID) bool {
	margin := mmapstore.PageSize * 5 / 4
	switch level := w.cache.Automove(); {
	case w.thrift != balanced || level == 0:
		return false
	case level > 1:
		margin = mmapstore.PageSize / 2
	}
	return s.demand.starved || s.Queues.Starved(w.cache.Policy(), class, margin)
}

// Bounds on the search for one victim.
const (
	maxSparedBytes = 256 << 10
	maxSkipped     = 5
)

// evict removes the item of a class that the policy values least, skipping pinned
// ones and keep. If all that it meets have earned another round, force has it
// take one regardless, and look past every pinned one.
func (w *Worker) evict(s *shard, class slabs.ClassID, keep slabs.Item, force bool) bool {
	policy, skips := w.cache.Policy(), maxSkipped
	if force {
		skips += 2 * s.Arena.PinnedItems() // Each can be met in both queues.
	}
	for patience := maxSparedBytes; skips > 0 && !s.Arena.Faulty(); {
		it, ok := s.Queues.Oldest(policy, class)
		if !ok {
			return false
		}
		segment := lru.SegmentOf(it.Flags())
		switch {
		case it == keep || s.Arena.Pinned(it):
			s.Queues.Skip(it)
			w.count(class, TailsPinned)
			skips--
		case it.Expiry().Reached(w.time.now):
			w.count(class, Reclaimed)
			w.expire(s, s.Hash(it), it)
			return true
		case patience <= 0 && !force:
			return false
		case patience > 0 && s.Queues.Spare(policy, it):
			patience -= it.Size()
			w.count(class, [...]Counter{lru.Small: Promotions, lru.Main: SecondChances}[segment])
		default:
			w.evictItem(s, it)
			w.prefetchVictim(s, class, segment)
			return true
		}
	}
	return false
}

func (w *Worker) evictItem(s *shard, it slabs.Item) {
	h := s.Hash(it)
	w.noteEviction(it)
	if lru.SegmentOf(it.Flags()) == lru.Small {
		s.Index.AddGhost(h)
	}
	s.Evict(h, it)
}

// EvictionObserver is told of each eviction, under a shard's lock. The key and
// the item hold only for the call.
type EvictionObserver func(key []byte, item *Item, now Seconds)

// ObserveEvictions sets the observer, or removes it if nil.
func (c *Cache) ObserveEvictions(observer EvictionObserver) {
	if observer == nil {
		c.observer.Store(nil)
	} else {
		c.observer.Store(&observer)
	}
}

func (w *Worker) noteEviction(it slabs.Item) {
	class, flags := it.QueueClass(), it.Flags()
	w.count(class, Evictions)
	w.countIf(it.Expiry() != 0, class, EvictedExpiring)
	w.countIf(!flags.Has(slabs.ItemFetched), class, EvictedUnfetched)
	w.countIf(flags.Has(slabs.ItemActive), class, EvictedActive)
	w.counters.lastEviction[class] = eviction{w.time.now, it.Idle(w.time.now)}
	if observer := w.cache.observer.Load(); observer != nil {
		item := new(Item)
		item.describe(it, w.time.now)
		(*observer)(it.Key(), item, w.time.now)
	}
}
