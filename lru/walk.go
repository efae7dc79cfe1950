package lru

import (
	"iter"

	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// Cursor walks a queue from its oldest item to its newest. It reads a link before
// it yields the item, so the caller may move that item to the head or remove it.
type Cursor struct {
	arena *slabs.Arena
	next  mmapstore.Offset
	left  int
}

// Cursor returns a walk of the items that the queue has now.
func (q Queue) Cursor() Cursor {
	_, tail := q.List().Ends()
	return Cursor{q.arena, tail, q.List().Len()}
}

// Next returns the next item. It stops at a bad link.
func (c *Cursor) Next() (slabs.Item, bool) {
	if c.left == 0 {
		return slabs.Item{}, false
	}
	it, ok := c.arena.Chunk(c.next)
	if !ok || !it.Flags().Has(slabs.ItemLinked) {
		c.left = 0
		return slabs.Item{}, false
	}
	c.next, c.left = it.Prev(), c.left-1
	return it, true
}

// ColdestFirst yields the items of several shards in about the order in which
// they would be evicted, each with its shard's place in the list: all the small
// queues and then all the main ones, every queue advancing at the same pace.
func ColdestFirst(shards ...*Queues) iter.Seq2[int, slabs.Item] {
	return func(yield func(int, slabs.Item) bool) {
		_ = interleave(shards, Small, yield) && interleave(shards, Main, yield)
	}
}

func interleave(shards []*Queues, queue QueueID, yield func(int, slabs.Item) bool) bool {
	type walk struct {
		Cursor
		shard, total int
	}
	var walks []walk
	for i, qs := range shards {
		for class := range qs.arena.Classes().Queued {
			if c := qs.Queue(class, queue).Cursor(); c.left > 0 {
				walks = append(walks, walk{c, i, c.left})
			}
		}
	}
	const rounds = 256
	for left := rounds - 1; left >= 0; left-- {
		for i := range walks {
			for w := &walks[i]; w.left*rounds > w.total*left; {
				if it, ok := w.Next(); ok && !yield(w.shard, it) {
					return false
				}
			}
		}
	}
	return true
}
