package shard

import (
	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/cache/counter"
	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// SweepStep is how many pages are worth sweeping under one hold of the lock.
const SweepStep = 16

// Expire removes an item whose time is up.
func (s *Shard) Expire(t *Thread, h hash.Hash, it slabs.Item) {
	t.Counts.Inc(0, counter.ItemsExpired)
	t.Counts.IncIf(!it.Flags().Has(slabs.ItemFetched), it.QueueClass(), counter.ExpiredUnfetched)
	s.Remove(h, it)
}

// MayHaveExpired reports whether a sweep could find anything.
func (s *Shard) MayHaveExpired(now mmapstore.Seconds) bool {
	return len(s.due) > 0 || s.Arena.Soonest.Reached(now)
}

// ExpireTails frees the oldest item of each of a class's queues if it has expired, so
// that its chunk is used before any other.
func (s *Shard) ExpireTails(t *Thread, class slabs.ClassID) {
	for _, queue := range [...]lru.QueueID{lru.Small, lru.Main} {
		oldest := s.Queues.Queue(class, queue).Cursor()
		if it, ok := oldest.Next(); ok && it.Expiry().Reached(t.Time.Now) {
			t.Counts.Inc(class, counter.Reclaimed)
			s.Expire(t, s.Hash(it), it)
		}
	}
}

// Sweep frees the expired items of up to limit pages, and counts them as given. It
// reads only pages whose hint says that they have some, so its work follows what expires
// and not what is stored. It returns how many items it looked at.
func (s *Shard) Sweep(t *Thread, limit int, as counter.ID) (checked int) {
	if len(s.due) == 0 {
		s.listDuePages(t.Time.Now)
	}
	arena := s.Arena
	for ; limit > 0 && len(s.due) > 0; limit-- {
		page := s.due[len(s.due)-1]
		s.due = s.due[:len(s.due)-1]
		class := arena.ClassOf(page)
		if class == 0 || class == slabs.ChainClass {
			continue
		}
		var soonest mmapstore.Seconds
		for n := range arena.Classes().PerPage(class) {
			it, ok := arena.Nth(page, class, n)
			if !ok || !it.Flags().Has(slabs.ItemLinked) {
				continue
			}
			checked++
			if it.Expiry().Reached(t.Time.Now) {
				t.Counts.Inc(it.QueueClass(), as)
				s.Expire(t, s.Hash(it), it)
			} else {
				soonest = soonest.Sooner(it.Expiry())
			}
		}
		arena.File().SetExpiryHint(page, soonest)
		arena.Soonest = arena.Soonest.Sooner(soonest)
	}
	return checked
}

func (s *Shard) listDuePages(now mmapstore.Seconds) {
	file := s.Arena.File()
	pages := file.PagesOf(s.due[:0], s.Arena.Shard())
	s.due, s.Arena.Soonest = pages[:0], 0
	for _, page := range pages {
		if hint := file.ExpiryHint(page); hint.Reached(now) {
			s.due = append(s.due, page)
		} else {
			s.Arena.Soonest = s.Arena.Soonest.Sooner(hint)
		}
	}
}

// Status is what the crawler needs to know of a shard, to tell whether to visit it.
type Status struct {
	Version        uint64 // changes with every change to the shard
	Open           bool   // it has been looked at
	NeedsPass      bool   // it was flushed, or found faulty
	MayHaveExpired bool
}

// Status takes the lock, but neither opens the shard nor changes its version.
func (s *Shard) Status(now mmapstore.Seconds) Status {
	s.mu.Lock()
	defer s.mu.Unlock()
	return Status{s.version.Load(), s.trust.Load() != unopened, s.Arena.Faulty() || s.Flushed(), s.MayHaveExpired(now)}
}
