package cache

import (
	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/cache/shard"
	"github.com/warmcached/warmcached/internal/cache/tier"
	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/slabs"
)

// Visitor is shown an item, without its value, under a shard's lock. The key and
// the item hold only for the call.
type Visitor func(key []byte, item *Item)

// Scan shows the items of a small part of the cache. Start with a cursor of zero,
// and go on until it returns zero. It walks by hash, so a key that is there all
// along is shown once however often it is replaced, unless the cache is resized.
func (w *Worker) Scan(cursor uint64, visit Visitor) (next uint64) {
	const slicesPerStep = 16
	shards := w.cache.Shards.All()
	id, first := int(cursor/hash.Slices), int(cursor%hash.Slices)
	if id >= len(shards) {
		return 0
	}
	s, end := shards[id], min(first+slicesPerStep, hash.Slices)
	s.Visit(w.thread, func() {
		if len(s.Index.Pages()) <= 1 && first == 0 {
			end = hash.Slices
		}
		var item Item
		for off := range s.Index.Entries(first, end) {
			if it, ok := s.Arena.Chunk(off); ok && w.listable(s, it) {
				w.describe(&item, it)
				visit(it.Key(), &item)
			}
		}
	})
	return uint64(id*hash.Slices+end) % uint64(len(shards)*hash.Slices)
}

func (w *Worker) listable(s *shard.Shard, it slabs.Item) bool {
	return s.Servable(it, w.thread.Time.Now) && (!it.OnFlash() || w.cache.Flash.Holds(tier.RefOf(it)))
}

// ScanClass shows the items of a class for as long as more returns true. Those on flash
// are in [tier.ListedClass].
func (w *Worker) ScanClass(class slabs.ClassID, more func() bool, visit Visitor) {
	if w.cache.Classes().Size(class) == 0 {
		return
	}
	w.scanQueues(class, more, visit)
	if class == tier.ListedClass {
		w.scanQueues(slabs.FlashClass, more, visit)
	}
}

func (w *Worker) scanQueues(class slabs.ClassID, more func() bool, visit Visitor) {
	var item Item
	for _, s := range w.cache.Shards.All() {
		if !more() {
			return
		}
		s.Visit(w.thread, func() {
			for _, queue := range [...]lru.QueueID{lru.Main, lru.Small} {
				cursor := s.Queues.Queue(class, queue).Cursor()
				for it, ok := cursor.Next(); ok && more(); it, ok = cursor.Next() {
					if w.listable(s, it) {
						w.describe(&item, it)
						visit(it.Key(), &item)
					}
				}
			}
		})
	}
}
