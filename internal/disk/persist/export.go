package persist

import (
	"cmp"
	"math/bits"
	"time"

	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/cache/transfer"
	"github.com/warmcached/warmcached/internal/disk/persist/folder"
	"github.com/warmcached/warmcached/internal/disk/persist/keyset"
	"github.com/warmcached/warmcached/internal/sys/fault"
	"github.com/warmcached/warmcached/slabs"
)

// exporter copies items from the cache into a batch. Each key goes into a filter while
// its shard is still locked, so the next change to it is sure to be journaled.
type exporter struct {
	transfer *transfer.Transfer
	budget   int // bytes, which a batch exceeds by one item at most

	batch    folder.Batch
	keys     *keyset.Filter
	deferred []hash.Hash   // found when the batch was full, to be exported by key
	busy     time.Duration // spent under shards' locks
}

func (e *exporter) add(it *transfer.Item, value [][]byte) {
	if e.batch.Size() >= e.budget {
		e.deferred = append(e.deferred, it.Hash)
		return
	}
	e.keys.Add(it.Hash)
	e.batch.Add(bandOf(it), it, value)
}

func (e *exporter) timed(export func()) {
	began := time.Now()
	fault.Guard(export)
	e.busy += time.Since(began)
}

// A selection chooses items. A nil one takes them all.
type selection func(it *transfer.Item, value [][]byte) bool

// exportShard gives write a shard's items, a batch at a time and with no lock held.
func (e *exporter) exportShard(id int, wanted selection, keys *keyset.Filter, write func(*folder.Batch) error) error {
	e.keys, e.deferred, e.busy = keys, e.deferred[:0], 0
	add := e.add
	if wanted != nil {
		add = func(it *transfer.Item, value [][]byte) {
			if wanted(it, value) {
				e.add(it, value)
			}
		}
	}
	e.timed(func() { e.transfer.ExportShard(id, add) })
	return e.exportKeys(e.deferred, keys, write)
}

// exportKeys does the same for the items that have the given hashes.
func (e *exporter) exportKeys(hashes []hash.Hash, keys *keyset.Filter, write func(*folder.Batch) error) error {
	const step = 16
	e.keys = keys
	for add := e.add; ; {
		for len(hashes) > 0 && e.batch.Size() < e.budget {
			n, known := min(step, len(hashes)), len(e.deferred)
			e.timed(func() { e.transfer.ExportKeys(hashes[:n], add) })
			again := e.deferred[known:] // They go back to the front of the list.
			hashes = hashes[n-min(len(again), n):]
			copy(hashes, again)
			e.deferred = e.deferred[:known]
		}
		if err := write(&e.batch); err != nil || len(hashes) == 0 {
			return err
		}
	}
}

// bandOf has a load begin with what eviction would keep longest: the main queues, then
// the items of the small queues that have been read, then the rest. Within
// each of the three, the youngest come first.
func bandOf(it *transfer.Item) folder.Band {
	const oldest = 128 // A whole cache has been written since.
	first, bands := 32, 32
	switch {
	case it.OnFlash(): // Each takes little memory, and brings a whole value back.
		return 0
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
