package room

import (
	"math"

	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/cache/counter"
	"github.com/warmcached/warmcached/internal/cache/eviction"
	"github.com/warmcached/warmcached/internal/cache/shard"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// Allocator finds room for one thread, a command at a time. Release ends a command.
type Allocator struct {
	Hand
	thread  *shard.Thread
	evictor evictor
	index   indexSizer
	search  search

	wanted   int                // pages that the last Build lacked
	borrowed []mmapstore.PageID // cut from the reserve
}

// NewAllocator returns an allocator for a thread that serves clients.
func (p *Pool) NewAllocator(t *shard.Thread) *Allocator {
	return &Allocator{Hand: Hand{pool: p}, thread: t, evictor: newEvictor(p, t)}
}

// NewThoroughAllocator returns one that no client waits for. It looks further before it
// gives up, or evicts an item that has been read.
func (p *Pool) NewThoroughAllocator(t *shard.Thread) *Allocator {
	a := p.NewAllocator(t)
	a.evictor.thorough = true
	return a
}

// Release gives back the pages that the command did not use.
func (a *Allocator) Release() {
	a.release()
	a.search, a.evictor.spared, a.borrowed = search{}, 0, a.borrowed[:0]
}

// Build finds room for a draft in a locked shard, and writes it. The item is to replace
// old, unless that is the zero Item. If it fails, call Reclaim and try again.
func (a *Allocator) Build(s *shard.Shard, h hash.Hash, draft *slabs.Draft, old slabs.Item) (slabs.Item, bool) {
	layout := plan(a.pool.shards, s, draft)
	if s.MayHaveExpired(a.thread.Time.Now) {
		s.ExpireTails(a.thread, layout.QueueClass)
	}
	if !shard.Present(old) && !a.provideSlot(s, h) {
		return slabs.Item{}, false
	}
	if a.pool.noEvictions {
		return a.buildWithoutEvicting(s, draft, layout, old)
	}
	if !a.provideChunks(s, h, layout, old) {
		return slabs.Item{}, false
	}
	return s.Arena.Build(draft, layout)
}

// Place is Build for a new key, but it removes nothing.
func (a *Allocator) Place(s *shard.Shard, h hash.Hash, draft *slabs.Draft, access Access) (slabs.Item, bool) {
	layout := plan(a.pool.shards, s, draft)
	a.wanted = a.index.grow(s, h, &a.Hand, access)
	if !s.Index.MakeRoom(h) || !a.cut(s, layout, access) {
		return slabs.Item{}, false
	}
	return s.Arena.Build(draft, layout)
}

// plan lays a draft out. Each class in use has a part-filled page, which is waste where its
// items are few. There the draft's own chunk is rounded up, so that fewer classes are in use.
func plan(shards *shard.Table, s *shard.Shard, draft *slabs.Draft) slabs.Layout {
	draft.Spare, draft.MinClass = eviction.StampSize(draft), 0
	layout := shards.Classes.Plan(draft)
	switch {
	case s.Arena.Pages(layout.Class) > 0:
		return layout
	case layout.QueueClass == slabs.ChainClass:
		draft.MinClass = classForChain(s.Arena, layout.Class, valueLen(draft))
	default:
		draft.MinClass = classInSmallCache(shards, s.Arena, layout.Class)
	}
	return shards.Classes.Plan(draft)
}

// classForChain returns a class in use that is a little larger than class, or else class. The
// longer the values, the fewer a shard has, and the more each may waste to save a page. The
// two kinds of waste are about equal at eight times the root of the length.
func classForChain(arena *slabs.Arena, class slabs.ClassID, valueLen int) slabs.ClassID {
	classes := arena.Classes()
	limit := min(classes.Size(class)+int(8*math.Sqrt(float64(valueLen))), slabs.MaxChunkSize)
	for larger := class + 1; larger < slabs.ChainClass && classes.Size(larger) <= limit; larger++ {
		if arena.Pages(larger) > 0 {
			return larger
		}
	}
	return class
}

// classInSmallCache rounds up to every fourth class, once a shard has a class in use for
// every four of its pages. Only a cache under 8 MB comes to that.
func classInSmallCache(shards *shard.Table, arena *slabs.Arena, class slabs.ClassID) slabs.ClassID {
	const every = 4
	inUse := 0
	for class := range shards.Classes.All {
		inUse += min(arena.Pages(class), 1)
	}
	if inUse < int(shards.File.Pages())/len(shards.All())/every {
		return class
	}
	return (class + every - 1) / every * every
}

func valueLen(draft *slabs.Draft) int {
	if draft.Bulk == nil {
		return len(draft.Rest)
	}
	return draft.Bulk.Len() + len(draft.Rest)
}

// provideSlot makes room in the index for a new key.
func (a *Allocator) provideSlot(s *shard.Shard, h hash.Hash) bool {
	if !s.Index.Crowded() && s.Index.MakeRoom(h) {
		return true
	}
	a.wanted = a.index.grow(s, h, &a.Hand, Ordinary)
	if a.pool.noEvictions { // Better a slow index than a refusal.
		ok := s.Index.MakeRoom(h)
		a.search.hopeless = !ok && a.wanted == 0
		return ok
	}
	return a.wanted == 0 && (s.Index.MakeRoom(h) || a.evictor.evictForSlot(s, h))
}

// provideChunks sees to it that a locked shard has the free chunks for a layout.
func (a *Allocator) provideChunks(s *shard.Shard, h hash.Hash, layout slabs.Layout, old slabs.Item) bool {
	const maxSteps = 16 // Evicting a chained item may free no chunk of the right class.
	for steps := 0; !a.cut(s, layout, Ordinary); steps++ {
		if steps == maxSteps || s.Arena.Faulty() {
			return false
		}
		if !a.freeWithoutLoss(s, old) && (a.pool.noEvictions || !a.evictor.evictOwn(s, layout.QueueClass, h, a.search.steps)) {
			return false
		}
	}
	return true
}

// freeWithoutLoss takes one step that evicts nothing, if the shard has one.
func (a *Allocator) freeWithoutLoss(s *shard.Shard, old slabs.Item) bool {
	if s.Slack && (a.pool.Automove() > 0 || a.pool.noEvictions) && a.compactAround(s, old) {
		return true
	}
	if !s.MayHaveExpired(a.thread.Time.Now) {
		return false
	}
	s.Sweep(a.thread, 1, counter.Reclaimed)
	return true
}

// compactAround frees a page without moving old, which the command still refers to.
func (a *Allocator) compactAround(s *shard.Shard, old slabs.Item) bool {
	if shard.Present(old) {
		s.Arena.Pin(old)
		defer s.Arena.Unpin(old)
	}
	return Compact(a.thread, s, 1)
}

// cut gives a page to each class that lacks chunks for a layout. It does so for all or
// for none: a page that stood empty meanwhile would be taken back.
func (a *Allocator) cut(s *shard.Shard, layout slabs.Layout, access Access) bool {
	lacking, chunks := make([]slabs.ClassID, 0, itemPages), 1
	if layout.Class == layout.PartClass {
		chunks += layout.Parts
	} else if layout.Parts > 0 && s.Arena.FreeList(layout.PartClass).Len() < layout.Parts {
		lacking = append(lacking, layout.PartClass)
	}
	if s.Arena.FreeList(layout.Class).Len() < chunks {
		lacking = append(lacking, layout.Class)
	}
	if len(lacking) == 0 {
		return true
	}
	if !a.Hold(len(lacking), access) {
		a.wanted = len(lacking)
		return false
	}
	for i, page := range a.Take(len(lacking)) {
		s.Arena.Cut(page, lacking[i])
		if access == Borrowing && a.pool.noEvictions {
			a.borrowed = append(a.borrowed, page)
		}
	}
	return true
}
