package room

import (
	"github.com/warmcached/warmcached/internal/cache/counter"
	"github.com/warmcached/warmcached/internal/cache/shard"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// Compact frees one page of a locked shard without loss, from a class whose free chunks
// would fill the given number of pages.
func Compact(t *shard.Thread, s *shard.Shard, sparePages int) bool {
	for class := range s.Arena.Classes().All {
		if s.Arena.SparePages(class) >= sparePages && compactClass(t, s, class) {
			return true
		}
	}
	s.Slack = s.Slack && sparePages > 1
	return false
}

// compactClass empties and frees a page of a class that has a spare one. It picks
// the page of a chunk that was freed lately, as likely to have more like it.
func compactClass(t *shard.Thread, s *shard.Shard, class slabs.ClassID) bool {
	const maxTried = 64
	var tried mmapstore.PageID
	off, _ := s.Arena.FreeList(class).Ends()
	for range maxTried {
		chunk, ok := s.Arena.Chunk(off)
		if !ok || chunk.Class() != class {
			break
		}
		off = chunk.Next()
		if page := chunk.Offset().Page(); page != tried {
			if evacuate(t, s, page, class) {
				return true
			}
			tried = page
		}
	}
	return false
}

// evacuate moves a page's items and parts to free chunks elsewhere in its class,
// which must have a spare page's worth, and frees it. It declines, changing
// nothing, if anything in the page is pinned.
func evacuate(t *shard.Thread, s *shard.Shard, page mmapstore.PageID, class slabs.ClassID) bool {
	arena, chunks := s.Arena, s.Arena.Classes().PerPage(class)
	for n := range chunks {
		if chunk, ok := arena.Nth(page, class, n); !movable(t, s, chunk, ok) {
			return false
		}
	}
	for n := range chunks {
		if chunk, _ := arena.Nth(page, class, n); chunk.Flags().Has(slabs.ItemSlabbed) {
			arena.FreeList(class).Remove(chunk)
		}
	}
	for n := 0; n < chunks && !arena.Faulty(); n++ {
		switch chunk, _ := arena.Nth(page, class, n); {
		case chunk.Flags().Has(slabs.ItemLinked):
			s.Move(chunk)
			t.Counts.Inc(0, counter.ItemsMoved)
		case chunk.Flags().Has(slabs.ItemPart):
			movePart(t, s, chunk)
		}
	}
	if arena.Faulty() {
		return false
	}
	arena.Release(page, class)
	t.Counts.Inc(0, counter.PagesMoved)
	return true
}

// movable reports whether a chunk is free, or in use and not pinned. One that is
// neither free nor accounted for is a fault.
func movable(t *shard.Thread, s *shard.Shard, chunk slabs.Item, sound bool) bool {
	if sound && chunk.Flags() == slabs.ItemSlabbed {
		return true
	}
	if sound && chunk.Flags() == slabs.ItemPart {
		chunk, sound = s.Arena.OwnerOf(chunk)
	}
	if sound && s.Arena.Pinned(chunk) {
		t.Counts.Inc(0, counter.MovesBlocked)
		return false
	}
	if !sound || chunk.Flags()&(slabs.ItemLinked|slabs.ItemSlabbed) != slabs.ItemLinked {
		s.Arena.Fault()
		return false
	}
	return true
}

func movePart(t *shard.Thread, s *shard.Shard, part slabs.Item) {
	owner, ok := s.Arena.OwnerOf(part)
	if !ok {
		s.Arena.Fault()
		return
	}
	t.Counts.Inc(0, counter.PartsMoved)
	s.Arena.MovePart(owner, part, 0)
}
