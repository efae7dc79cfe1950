package cache

import (
	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/slabs"
)

// sweepStep is how many pages are swept under one hold of a shard's lock.
const sweepStep = 16

func (w *Worker) expire(s *shard, h hash.Hash, it slabs.Item) {
	w.count(0, ItemsExpired)
	w.countIf(!it.Flags().Has(slabs.ItemFetched), it.QueueClass(), ExpiredUnfetched)
	s.Unlink(h, it)
}

func (s *shard) mayHaveExpired(now Seconds) bool {
	return len(s.due) > 0 || s.Arena.Soonest.Reached(now)
}

// reclaimTails frees the oldest item of each of a class's queues if it has
// expired, so that its chunk is used before any other.
func (w *Worker) reclaimTails(s *shard, class slabs.ClassID) {
	for _, segment := range [...]lru.Segment{lru.Small, lru.Main} {
		oldest := s.Queues.Queue(class, segment).Cursor()
		if it, ok := oldest.Next(); ok && it.Expiry().Reached(w.time.now) {
			w.count(class, Reclaimed)
			w.expire(s, s.Hash(it), it)
		}
	}
}

// sweep frees the expired items of up to limit pages, and counts them as given.
// It reads only pages whose hint says that they have some, so its work follows
// what expires and not what is stored. It returns how many items it looked at.
func (w *Worker) sweep(s *shard, limit int, as Counter) (checked int) {
	if len(s.due) == 0 {
		w.listDuePages(s)
	}
	arena, freed := s.Arena, false
	for ; limit > 0 && len(s.due) > 0; limit-- {
		page := s.due[len(s.due)-1]
		s.due = s.due[:len(s.due)-1]
		class := arena.ClassOf(page)
		if class == 0 || class == slabs.ChainClass {
			continue
		}
		var soonest Seconds
		for n := range arena.Classes().PerPage(class) {
			it, ok := arena.Nth(page, class, n)
			if !ok || !it.Flags().Has(slabs.ItemLinked) {
				continue
			}
			if checked++; !it.Expiry().Reached(w.time.now) {
				soonest = soonest.Sooner(it.Expiry())
				continue
			}
			w.count(it.QueueClass(), as)
			w.expire(s, s.Hash(it), it)
			freed = true
		}
		arena.File().SetExpiryHint(page, soonest)
		arena.Soonest = arena.Soonest.Sooner(soonest)
	}
	if freed {
		s.Queues.Replan()
	}
	return checked
}

func (w *Worker) listDuePages(s *shard) {
	file := s.Arena.File()
	pages := file.PagesOf(s.due[:0], s.Arena.Shard())
	s.due, s.Arena.Soonest = pages[:0], 0
	for _, page := range pages {
		if hint := file.ExpiryHint(page); hint.Reached(w.time.now) {
			s.due = append(s.due, page)
		} else {
			s.Arena.Soonest = s.Arena.Soonest.Sooner(hint)
		}
	}
}
