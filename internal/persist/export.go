package persist

import (
	"cmp"
	"math/bits"
	"time"

	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/persist/folder"
	"github.com/warmcached/warmcached/internal/persist/keyset"
	"github.com/warmcached/warmcached/slabs"
)

// exporter copies items from the cache into a batch. Each key goes into a filter while
// its shard is still locked, so the next change to it is sure to be journalled.
type exporter struct {
	transfer Transfer
	batch    folder.Batch
}

// exportShard returns how long it held the shard's lock.
func (e *exporter) exportShard(id int, keys *keyset.Filter) time.Duration {
	began := time.Now()
	e.transfer.ExportShard(id, e.visitor(keys))
	return time.Since(began)
}

// exportKeys takes keys until the batch is worth writing, and returns the rest.
func (e *exporter) exportKeys(hashes []hash.Hash, keys *keyset.Filter) []hash.Hash {
	const batchSize, step = 2 << 20, 16
	for visit := e.visitor(keys); len(hashes) > 0 && e.batch.Size() < batchSize; {
		n := min(step, len(hashes))
		e.transfer.ExportKeys(hashes[:n], visit)
		hashes = hashes[n:]
	}
	return hashes
}

func (e *exporter) visitor(keys *keyset.Filter) func(*Exported) {
	return func(it *Exported) {
		keys.Add(it.Hash)
		e.batch.Add(bandOf(&it.Item), &it.Item, it.Value)
	}
}

// bandOf has a load begin with what eviction would keep longest: the main queues, then
// the items of the small queues that have earned a place in them, then the rest. Within
// each of the three, the youngest come first.
func bandOf(it *folder.Item) folder.Band {
	const oldest = 128 // A whole cache has been written since.
	first, bands := 32, 32
	switch {
	case it.Flags.Has(slabs.ItemMain):
		first, bands = 0, 24
	case it.Flags.Hits() > 0:
		first, bands = 24, 8
	}
	return folder.Band(first + min(int(it.Age)*bands/oldest, bands-1))
}

// byShard orders hashes so that those of a shard are together.
func byShard(a, b hash.Hash) int {
	return cmp.Compare(bits.Reverse64(uint64(a)), bits.Reverse64(uint64(b)))
}
