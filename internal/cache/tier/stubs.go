package tier

import (
	"iter"

	"github.com/warmcached/warmcached/internal/cache/shard"
	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/slabs"
)

// chunksPerLink is how many chunks can be read in the order of their pages, in the time that it
// takes to follow one link of a queue: each link waits for memory.
const chunksPerLink = 8

// stubsOf yields the stubs of a locked shard that has had the recovery pass, in any order. The
// shard must not change meanwhile.
func stubsOf(s *shard.Shard) iter.Seq[slabs.Item] {
	chunks := 0
	for class := range s.Arena.Classes().All {
		if mayHaveStubs(s, class) {
			chunks += chunksOf(s, class)
		}
	}
	if chunks > chunksPerLink*s.Queues.Len(slabs.FlashClass) {
		return queuedStubs(s)
	}
	return pagedStubs(s)
}

// mayHaveStubs reports false if each chunk of a class is free, or is an item in that class's queues.
func mayHaveStubs(s *shard.Shard, class slabs.ClassID) bool {
	return class != 0 && class != slabs.ChainClass && chunksOf(s, class) != s.Arena.FreeList(class).Len()+s.Queues.Len(class)
}

func chunksOf(s *shard.Shard, class slabs.ClassID) int {
	return s.Arena.Pages(class) * s.Arena.Classes().PerPage(class)
}

// queuedStubs follows the queues. The caller may remove the stub that it is given.
func queuedStubs(s *shard.Shard) iter.Seq[slabs.Item] {
	return func(yield func(slabs.Item) bool) {
		for _, queue := range [...]lru.QueueID{lru.Small, lru.Main} {
			cursor := s.Queues.Queue(slabs.FlashClass, queue).Cursor()
			for stub, ok := cursor.Next(); ok; stub, ok = cursor.Next() {
				if stub.OnFlash() && !yield(stub) {
					return
				}
			}
		}
	}
}

// pagedStubs reads every chunk that could be one.
func pagedStubs(s *shard.Shard) iter.Seq[slabs.Item] {
	return func(yield func(slabs.Item) bool) {
		arena := s.Arena
		for _, page := range arena.File().PagesOf(nil, arena.Shard()) {
			class := arena.ClassOf(page)
			if !mayHaveStubs(s, class) {
				continue
			}
			for n := range arena.Classes().PerPage(class) {
				it, ok := arena.Nth(page, class, n)
				if ok && it.OnFlash() && it.Flags().Has(slabs.ItemLinked) && !yield(it) {
					return
				}
			}
		}
	}
}
