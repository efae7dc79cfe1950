// Package transfer moves items out of a cache that is serving, and into one, with all
// that they have: flags, expiry, CAS value, meta state and age. It is no client: it counts
// no hit, evicts nothing, and is not shown to the observer.
package transfer

import (
	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/cache/large"
	"github.com/warmcached/warmcached/internal/cache/room"
	"github.com/warmcached/warmcached/internal/cache/shard"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// Item is all that an item has besides its value. Times are cache time.
type Item struct {
	Key         []byte
	Hash        hash.Hash
	CAS         uint64
	ClientFlags uint32
	Expiry      mmapstore.Seconds
	Accessed    mmapstore.Seconds
	Age         uint32 // in its queue, in ticks of the eviction clock
	Flags       slabs.Flags
}

// OnFlash reports whether the item's value is a pointer into a flash file.
func (it *Item) OnFlash() bool { return it.Flags.Has(slabs.ItemOnFlash) }

// Entry is an item outside the cache, with its value.
type Entry struct {
	Item
	Value []byte
}

// Visitor is shown an item and the pieces of its value. Both hold only for the call.
type Visitor func(it *Item, value [][]byte)

// Transfer is for one goroutine at a time.
type Transfer struct {
	shards      *shard.Table
	thread      *shard.Thread
	room        *room.Allocator
	maxValueLen int

	// Scratch space.
	item   Item
	pieces [][]byte
	found  []slabs.Item
	queues []queueWalk
	lines  []mmapstore.Offset
	value  large.Copy
}

// New returns a transfer that works on a thread of its own, and imports no longer value.
func New(shards *shard.Table, thread *shard.Thread, pool *room.Pool, maxValueLen int) *Transfer {
	return &Transfer{shards: shards, thread: thread, room: pool.NewAllocator(thread), maxValueLen: maxValueLen}
}

// prefetchBuckets asks for the index's lines for some keys, so that their misses overlap.
func (t *Transfer) prefetchBuckets(n int, hashOf func(int) hash.Hash) {
	t.lines = t.lines[:0]
	for i := range n {
		if probe, ok := t.shards.Of(hashOf(i)).Index.Probe(hashOf(i)); ok {
			first, second := probe.Buckets()
			t.lines = append(t.lines, first, second)
		}
	}
	t.shards.File.Prefetch(t.lines)
}
