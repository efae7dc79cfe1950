package inspect

import (
	"bytes"
	"cmp"
	"iter"
	"slices"

	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/text/progress"
	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/recovery"
	"github.com/warmcached/warmcached/slabs"
)

// walker runs the pass on one shard after another, and keeps the last one's findings.
type walker struct {
	file   *File
	pass   *recovery.Pass
	shard  *recovery.Shard
	chunks []slabs.Item // the sound items, expired or not
	faults []recovery.Fault
	report recovery.Report
	item   Item
}

func (f *File) newWalker() *walker {
	w := &walker{file: f, item: Item{file: f}}
	w.pass = recovery.NewPass(f.store, recovery.Options{
		Wall:    f.wall(),
		OnItem:  func(_ *recovery.Shard, it slabs.Item, _ bool) { w.chunks = append(w.chunks, it) },
		OnFault: func(fault recovery.Fault) { w.faults = append(w.faults, fault) },
	})
	return w
}

func (w *walker) examine(id mmapstore.ShardID) {
	const attempts = 3
	f := w.file
	for range attempts {
		w.shard, w.chunks, w.faults = f.shard(id), w.chunks[:0], w.faults[:0]
		if !f.recoverFaults(func() { w.report = w.pass.Check(w.shard) }) {
			continue
		}
		if !f.live { // There, writes in progress look like damage.
			f.omitted.faults += w.report.Damage
			f.omitted.items += w.report.Lost
		}
		return
	}
	w.chunks, w.faults, w.report = nil, nil, recovery.Report{}
	f.omitted.shards++
}

// eachShard examines the shards in turn.
func (w *walker) eachShard(yield func() bool) {
	for id := range w.file.shards() {
		w.examine(mmapstore.ShardID(id))
		if !yield() {
			return
		}
		w.file.Progress(progress.Shards.Of("reading"), int64(id+1), int64(w.file.shards()))
	}
}

// items yields the current shard's items.
func (w *walker) items(yield func(*Item) bool) {
	for _, chunk := range w.chunks {
		if w.item.load(w.shard, chunk) && !yield(&w.item) {
			return
		}
	}
}

// items yields every sound item, expired or not. Each holds until the next.
func (f *File) items(yield func(*Item) bool) {
	w := f.newWalker()
	for range w.eachShard {
		for it := range w.items {
			if !yield(it) {
				return
			}
		}
	}
}

// find yields the item with a key, expired or not. It reads one shard at most. In a
// live file it goes on to yield the key's item anew, for when [Item.Copy] fails.
func (f *File) find(key []byte) iter.Seq[*Item] {
	return func(yield func(*Item) bool) {
		if f.live && !f.lookUpLive(key, yield) {
			return
		}
		w := f.newWalker()
		w.examine(hash.Sum(f.super.Seed, key).Shard(f.shards()))
		for it := range w.items {
			if bytes.Equal(it.key, key) && !yield(it) {
				return
			}
		}
	}
}

// coldestFirst is items in about the order of eviction. Shards whose queues
// cannot be relied on come first, each by its items' idle times.
func (f *File) coldestFirst(yield func(*Item) bool) {
	var (
		shards []*recovery.Shard
		queues []*lru.Queues
		total  int64
	)
	w := f.newWalker()
	for range w.eachShard {
		// With no fault, the pass has shown that the queues hold exactly the sound items.
		if len(w.faults) == 0 && w.report.Flushed == 0 && len(w.chunks) > 0 && !f.live && !mixedAge(f.store.Status().Condition) {
			shards, queues, total = append(shards, w.shard), append(queues, w.shard.Queues), total+int64(len(w.chunks))
			continue
		}
		slices.SortStableFunc(w.chunks, func(a, b slabs.Item) int {
			return cmp.Compare(b.Idle(f.super.Clock), a.Idle(f.super.Clock))
		})
		for it := range w.items {
			if !yield(it) {
				return
			}
		}
	}
	var done int64
	for i, chunk := range lru.ColdestFirst(queues...) {
		if w.item.load(shards[i], chunk) && !yield(&w.item) {
			return
		}
		done++
		if done%4096 == 0 {
			f.Progress(progress.Items.Of("reading"), done, total)
		}
	}
}

// Collector sums up items.
type Collector interface{ add(*Item) }

// Survey shows every item to the collectors, in one walk.
func (f *File) Survey(collectors ...Collector) {
	for it := range f.items {
		for _, c := range collectors {
			c.add(it)
		}
	}
}
