package cache

import (
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// evacuate moves a page's items and parts to free chunks elsewhere in its class,
// which must have a spare page's worth, and frees it. It declines, changing
// nothing, if anything in the page is pinned.
func (w *Worker) evacuate(s *shard, page mmapstore.PageID, class slabs.ClassID) bool {
	arena, chunks := s.Arena, w.cache.classes.PerPage(class)
	for n := range chunks {
		if it, ok := arena.Nth(page, class, n); !w.movable(s, it, ok) {
			return false
		}
	}
	for n := range chunks {
		if it, _ := arena.Nth(page, class, n); it.Flags().Has(slabs.ItemSlabbed) {
			arena.FreeList(class).Remove(it)
		}
	}
	for n := 0; n < chunks && !arena.Faulty(); n++ {
		switch it, _ := arena.Nth(page, class, n); {
		case it.Flags().Has(slabs.ItemLinked):
			s.Move(it)
			w.count(0, ItemsMoved)
		case it.Flags().Has(slabs.ItemPart):
			w.movePart(s, it, 0)
		}
	}
	if arena.Faulty() {
		return false
	}
	arena.Release(page, class)
	w.count(0, PagesMoved)
	return true
}

// movable reports whether a chunk is free, or in use and not pinned. One that is
// neither free nor accounted for is a fault.
func (w *Worker) movable(s *shard, chunk slabs.Item, sound bool) bool {
	if sound && chunk.Flags() == slabs.ItemSlabbed {
		return true
	}
	if sound && chunk.Flags() == slabs.ItemPart {
		chunk, sound = s.Arena.OwnerOf(chunk)
	}
	if sound && s.Arena.Pinned(chunk) {
		w.count(0, MovesBlocked)
		return false
	}
	if !sound || chunk.Flags()&(slabs.ItemLinked|slabs.ItemSlabbed) != slabs.ItemLinked {
		s.Arena.Fault()
		return false
	}
	return true
}

func (w *Worker) movePart(s *shard, part slabs.Item, page mmapstore.PageID) bool {
	owner, ok := s.Arena.OwnerOf(part)
	if !ok {
		s.Arena.Fault()
		return false
	}
	w.count(0, PartsMoved)
	return s.Arena.MovePart(owner, part, page)
}

// relocate moves the contents of one of a locked shard's pages to the page in the
// worker's hand, unless something in it is pinned.
func (w *Worker) relocate(s *shard, page mmapstore.PageID) {
	class, to := s.Arena.ClassOf(page), w.spare[len(w.spare)-1]
	switch class {
	case 0:
		s.Index.Move(page, to)
	case slabs.ChainClass:
		part, ok := s.Arena.Nth(page, class, 0)
		if !w.movable(s, part, ok) || !w.movePart(s, part, to) {
			return
		}
		s.Arena.Release(page, class)
	default:
		if s.Arena.SparePages(class) > 0 {
			w.evacuate(s, page, class)
			return
		}
		s.Arena.Cut(to, class)
		w.evacuate(s, page, class)
	}
	w.spare = w.spare[:len(w.spare)-1]
}
