package inspect

import (
	"fmt"
	"iter"

	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

var queueNames = [...]string{lru.Small: "small", lru.Main: "main"}

// QueueFilter chooses among the queues. The zero value takes them all.
type QueueFilter struct {
	Shard *mmapstore.ShardID
	Class *slabs.ClassID
	Queue string // "small" or "main"
}

func (q QueueFilter) takes(class slabs.ClassID, queue lru.QueueID) bool {
	return (q.Class == nil || *q.Class == class) && (q.Queue == "" || q.Queue == queueNames[queue])
}

// Queued yields the items of one queue after another, each from its tail, where
// eviction starts, to its head.
func (f *File) Queued(filter QueueFilter) (iter.Seq[Entry], error) {
	if filter.Shard != nil && int(*filter.Shard) >= f.shards() {
		return nil, fmt.Errorf("there is no shard %d: the last is %d", *filter.Shard, f.shards()-1)
	}
	if filter.Class != nil && f.classes.Size(*filter.Class) == 0 {
		return nil, fmt.Errorf("there is no class %d: warmctl slabs --all lists them", *filter.Class)
	}
	return asEntries(func(yield func(*Item) bool) {
		w := f.newWalker()
		if filter.Shard != nil {
			w.examine(*filter.Shard)
			w.queued(filter, yield)
			return
		}
		for range w.eachShard {
			if !w.queued(filter, yield) {
				return
			}
		}
	}), nil
}

// queued follows the stored links, but shows only items that the pass found
// sound, and each only once.
func (w *walker) queued(filter QueueFilter, yield func(*Item) bool) bool {
	unseen := make(map[mmapstore.Offset]slabs.Item)
	for _, chunk := range w.chunks {
		if filter.takes(chunk.QueueClass(), lru.QueueOf(chunk.Flags())) {
			unseen[chunk.Offset()] = chunk
		}
	}
	// A damaged count must not keep the walk in a loop of links.
	longest := len(w.chunks) + len(w.faults)
	for _, q := range w.queues(filter) {
		cursor := q.Cursor()
		for range longest {
			link, more := cursor.Next()
			if !more {
				break
			}
			chunk, sound := unseen[link.Offset()]
			delete(unseen, link.Offset())
			if sound && w.item.load(w.shard, chunk) && !yield(&w.item) {
				return false
			}
		}
	}
	w.file.omitted.unqueued += int64(len(unseen))
	return true
}

func (w *walker) queues(filter QueueFilter) (queues []lru.Queue) {
	for class := range w.file.classes.Queued {
		for _, queue := range [...]lru.QueueID{lru.Small, lru.Main} {
			if filter.takes(class, queue) {
				queues = append(queues, w.shard.Queues.Queue(class, queue))
			}
		}
	}
	return queues
}
