package cache

import (
	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/cpu"
	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// Prefetching is only advice. It takes no lock, what it reads can be out of date or
// damaged, and it follows no link without checking that it stays in the file.

// MaxBatch is the most keys worth prefetching together: their cache lines must
// still be near when their commands run.
const MaxBatch = 64

// ForStore returns the key with a hint for Prefetch: a value of this length is to
// be stored under it.
func (w *Worker) ForStore(key Key, valueLen int) Key {
	key.class = w.cache.classes.Fit(min(slabs.Overhead+len(key.Bytes)+valueLen, slabs.MaxChunkSize))
	return key
}

// lookahead is one key's way through Prefetch.
type lookahead struct {
	shard *shard
	probe hash.Probe
	item  mmapstore.Offset
	class slabs.ClassID // of the value to be stored, if any
}

// Prefetch loads what the commands on a batch of keys will need, so that their
// cache misses overlap. Each step follows links that the one before has loaded.
func (w *Worker) Prefetch(keys []Key) {
	batch, shards := w.lookaheads[:0], w.cache.shards()
	for i := range keys[:min(len(keys), MaxBatch)] {
		s := shards.of(keys[i].hash)
		probe, ok := s.Index.Probe(keys[i].hash)
		if !ok {
			continue
		}
		if probe.Prefetch(); keys[i].class == 0 {
			cpu.PrefetchWord(&s.version)
		} else {
			cpu.PrefetchWordToWrite(&s.version)
			s.Prefetch(keys[i].class)
		}
		batch = append(batch, lookahead{s, probe, 0, keys[i].class})
	}
	for i := range batch {
		l := &batch[i]
		if c := l.probe.Candidates(); c != 0 {
			l.item = l.probe.Offset(c)
		}
		if l.class != 0 {
			w.prefetchHeads(l)
		} else if l.item != 0 {
			w.prefetchItem(l.item)
		}
	}
	for i := range batch {
		if l := &batch[i]; l.class != 0 {
			w.prefetchNeighbours(l)
		}
	}
}

// prefetchHeads takes the old item, the chunk for the new one, and the item that it
// will go in front of.
func (w *Worker) prefetchHeads(l *lookahead) {
	free, _ := l.shard.Arena.FreeList(l.class).Ends()
	newest, _ := l.shard.Queues.Queue(l.class, lru.Small).List().Ends()
	w.claim(l.item, cacheLine/2)
	w.claim(newest, cacheLine/4)
	if w.claim(free, cacheLine); free != 0 {
		w.claim(free+2*cacheLine, cacheLine/2)
	}
}

// prefetchNeighbours takes the chunks beside the two that will leave their lists.
func (w *Worker) prefetchNeighbours(l *lookahead) {
	arena := l.shard.Arena
	if old, ok := arena.Peek(l.item); ok {
		w.claim(old.Prev(), cacheLine/4)
		w.claim(old.Next(), cacheLine/4)
	}
	free, _ := arena.FreeList(l.class).Ends()
	if chunk, ok := arena.Peek(free); ok {
		w.claim(chunk.Next(), cacheLine/4)
	}
}

// claim takes the lines at off and at reach bytes past it, unless off is null.
func (w *Worker) claim(off mmapstore.Offset, reach int) {
	if off != 0 && w.cache.file.Contains(off, reach) {
		w.cache.file.View(off).PrefetchToWrite(0, reach)
	}
}

// prefetchItem loads enough for a typical item; the processor streams in the rest
// of a longer one.
func (w *Worker) prefetchItem(off mmapstore.Offset) {
	item := w.cache.file.View(min(off, mmapstore.Offset(w.cache.Size())))
	item.Prefetch(0, cacheLine)
	item.Prefetch(2*cacheLine, 2*cacheLine+cacheLine/2)
}

// prefetchVictim loads what the next eviction from a queue will need: the buckets
// of its oldest item, which the last call loaded, and the item after that.
func (w *Worker) prefetchVictim(s *shard, class slabs.ClassID, segment lru.Segment) {
	_, tail := s.Queues.Queue(class, segment).List().Ends()
	if it, ok := s.Arena.Peek(tail); ok {
		w.prefetchItem(it.Prev())
		if probe, ok := s.Index.Probe(s.Hash(it)); ok {
			probe.Prefetch()
		}
	}
}
