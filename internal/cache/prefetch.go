package cache

import (
	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/mmapstore"
)

// MaxBatch is the most keys worth prefetching together: their cache lines must
// still be near when their commands run.
const MaxBatch = 64

// Prefetch loads the index buckets of a batch of keys, and then their items, so
// that the cache misses of the commands to come overlap. It is only advice: it
// takes no lock, and what it reads may be out of date.
func (w *Worker) Prefetch(keys []Key) {
	var probes [MaxBatch]hash.Probe
	n, shards := 0, w.cache.shards()
	for i := range keys[:min(len(keys), MaxBatch)] {
		if probe, ok := shards.of(keys[i].hash).Index.Probe(keys[i].hash); ok {
			probe.Prefetch()
			probes[n] = probe
			n++
		}
	}
	end := mmapstore.Offset(w.cache.Size())
	for _, probe := range probes[:n] {
		if c := probe.Candidates(); c != 0 {
			// Three lines hold a typical item; the processor streams in a longer one.
			// A damaged entry can lead past the end of the mapping.
			item := w.cache.file.View(min(probe.Offset(c), end))
			item.Prefetch(0, cacheLine)
			item.Prefetch(2*cacheLine, 2*cacheLine+cacheLine/2)
		}
	}
}
