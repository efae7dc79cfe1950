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
	stubs, chunks := s.Queues.Queue(slabs.FlashClass, lru.Small).List().Len()+s.Queues.Queue(slabs.FlashClass, lru.Main).List().Len(), 0
	for class := range s.Arena.Classes().All {
		chunks += s.Arena.Pages(class) * s.Arena.Classes().PerPage(class)
	}
	if chunks > chunksPerLink*stubs {
		return queuedStubs(s)
	}
	return pagedStubs(s)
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

// pagedStubs reads every chunk.
func pagedStubs(s *shard.Shard) iter.Seq[slabs.Item] {
	return func(yield func(slabs.Item) bool) {
		arena := s.Arena
		for _, page := range arena.File().PagesOf(nil, arena.Shard()) {
			class := arena.ClassOf(page)
			if class == 0 || class == slabs.ChainClass {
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
