package room

import (
	"github.com/warmcached/warmcached/internal/cache/counter"
	"github.com/warmcached/warmcached/internal/cache/shard"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// Relocate empties one of a locked shard's pages, at or past limit, into pages in hand.
// It leaves the page as it is if anything in it is pinned. If the hand has too few, it
// changes nothing and returns how many it wants.
func (a *Allocator) Relocate(s *shard.Shard, page, limit mmapstore.PageID) (wanted int) {
	class := s.Arena.ClassOf(page)
	switch {
	case class == slabs.ChainClass:
		return a.relocateValue(s, page, limit)
	case class != 0 && s.Arena.SparePages(class) > 0:
	case !a.Hold(1, Borrowing):
		return 1
	case class == 0:
		s.Index.Move(page, a.Take(1)[0])
		return 0
	default:
		s.Arena.Cut(a.Take(1)[0], class)
	}
	evacuate(a.thread, s, page, class)
	return 0
}

// relocateValue moves many pages of a large value at once. Each is reached by a walk from
// the value's start, so to move them one by one would take quadratic time.
func (a *Allocator) relocateValue(s *shard.Shard, page, limit mmapstore.PageID) (wanted int) {
	const maxPages = 1024 // under one hold of the lock
	part, ok := s.Arena.Nth(page, slabs.ChainClass, 0)
	if !movable(a.thread, s, part, ok) {
		return 0
	}
	owner, _ := s.Arena.OwnerOf(part)
	mustMove := func(part slabs.Item) bool { return part.Class() == slabs.ChainClass && part.Offset().Page() >= limit }
	for chain := s.Arena.Chain(owner); wanted < maxPages && chain.Next(); {
		if mustMove(chain.Part()) {
			wanted++
		}
	}
	if wanted == 0 { // Its item does not lead to it.
		s.Arena.Fault()
	}
	if !a.Hold(wanted, Borrowing) {
		return wanted
	}
	to := a.Take(wanted)
	for chain := s.Arena.Chain(owner); len(to) > 0 && chain.Next(); {
		if from := chain.Part(); mustMove(from) && chain.Move(to[0]) {
			s.Arena.Release(from.Offset().Page(), slabs.ChainClass)
			a.thread.Counts.Inc(0, counter.PartsMoved)
			to = to[1:]
		}
	}
	return 0
}
