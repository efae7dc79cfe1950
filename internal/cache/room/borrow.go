package room

import (
	"github.com/warmcached/warmcached/internal/cache/shard"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// buildWithoutEvicting turns to the reserve where the store needs no more room than the
// cache had before.
func (a *Allocator) buildWithoutEvicting(s *shard.Shard, draft *slabs.Draft, layout slabs.Layout, old slabs.Item) (slabs.Item, bool) {
	for owed := &a.pool.reserve.owed; owed.Load() > 0 && s.Slack && a.compactAround(s, old); {
		owed.Add(-1)
	}
	found, size := a.provideChunks(s, 0, layout, old), s.Arena.Classes().Size(layout.Class)+layout.Parts*slabs.MaxChunkSize
	switch {
	case found:
	case shard.Present(old):
		if fitsIn(s.Arena, draft, old) {
			layout = s.Arena.Classes().Plan(draft)
			found = a.cut(s, layout, Borrowing)
		}
	case a.pool.reserve.deleted.Load() >= int64(size/2): // Its chunk can be smaller than the one it needs.
		found = a.cut(s, layout, afterDelete)
		if !found { // What was deleted may have had no room for a stamp.
			draft.Spare, draft.MinClass = 0, 0
			layout = s.Arena.Classes().Plan(draft)
			found = a.cut(s, layout, afterDelete)
		}
	}
	if !found {
		return slabs.Item{}, false
	}
	it, ok := s.Arena.Build(draft, layout)
	if ok && !shard.Present(old) {
		a.pool.reserve.stored(s.Arena.Footprint(it))
	}
	return it, ok
}

// fitsIn reports whether removing old will free at least what a draft takes. If so, it
// has the draft take a chunk of the class that old will free.
func fitsIn(arena *slabs.Arena, draft *slabs.Draft, old slabs.Item) bool {
	if old.ValueLen()-valueLen(draft) > (itemPages+1)*mmapstore.PageSize {
		return true
	}
	oldParts := (arena.Footprint(old) - arena.Classes().Size(old.Class())) % mmapstore.PageSize / slabs.MaxChunkSize
	draft.MinClass, draft.Spare = old.Class(), 0 // Old may have had no room for a stamp.
	layout := arena.Classes().Plan(draft)
	return layout.Class == old.Class() && layout.Parts <= oldParts
}

// Repay gives back what Build borrowed from the reserve, by moving the new item to the
// chunks of the old. It must precede the unlocking of the shard.
func (a *Allocator) Repay(s *shard.Shard) {
	for _, page := range a.borrowed {
		class := s.Arena.ClassOf(page)
		if class != 0 && (s.Arena.SparePages(class) == 0 || !evacuate(a.thread, s, page, class)) {
			a.pool.reserve.owed.Add(1)
		}
	}
	a.borrowed = a.borrowed[:0]
}
