package tier

import (
	"context"
	"iter"

	"github.com/warmcached/warmcached/internal/cache/shard"
	"github.com/warmcached/warmcached/internal/disk/flash"
	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/slabs"
)

// Census is what the stubs say of the segments. No command keeps count of that, so none
// pays for it, and no count can be left wrong by a kill.
type Census struct {
	Segments []SegmentUse // oldest first
	Bytes    int64        // of the records that stubs point to

	sealed int // the first so many segments can only lose items
}

// SegmentUse is how much of a segment is in use.
type SegmentUse struct {
	flash.Segment
	Bytes int64 // of records in use, as far as they are inside it

	// cost is what it takes to write its records again, by how often they have been read.
	cost [slabs.MaxHits + 1]int64
}

// costFrom returns what it takes to keep the records that have been read so often.
func (u *SegmentUse) costFrom(hits int) (bytes int64) {
	for _, cost := range u.cost[hits:] {
		bytes += cost
	}
	return bytes
}

// hitsOf returns how often a stub has been read. Strict LRU counts none, but moves it.
func hitsOf(stub slabs.Item) int { return max(stub.Flags().Hits(), int(lru.QueueOf(stub.Flags()))) }

func stubsOf(s *shard.Shard) iter.Seq[slabs.Item] {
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

// takeCensus reads every stub, and removes those whose record is gone. It returns nil if
// it may have missed some.
func (t *Tier) takeCensus(ctx context.Context, thread *shard.Thread) *Census {
	store, c := t.Store(), new(Census)
	t.linking.Lock() // Or a segment could be sealed with stubs still to come.
	segments, sealed := store.Segments()
	t.linking.Unlock()
	c.Segments, c.sealed = make([]SegmentUse, len(segments)), sealed
	byNumber := make(map[int64]*SegmentUse, len(segments))
	for i, segment := range segments {
		c.Segments[i].Segment, byNumber[segment.Number] = segment, &c.Segments[i]
	}
	shards := t.Shards.All()
	for _, s := range shards {
		if ctx.Err() != nil {
			return nil
		}
		thread.Do(func() {
			dead := false
			s.Read(thread, func() {
				for stub := range stubsOf(s) {
					counted := c.add(store, byNumber, stub) && RefOf(stub).ValueLen <= t.MaxValueLen
					dead = dead || !counted && !t.Holds(RefOf(stub))
				}
			})
			if dead {
				s.Visit(thread, func() { t.removeDead(thread, s) })
			}
		})
	}
	if now := t.Shards.All(); len(now) != len(shards) || &now[0] != &shards[0] { // Items have moved between shards.
		return nil
	}
	return c
}

// add reports whether the census knows all of a stub's segments.
func (c *Census) add(store *flash.Store, byNumber map[int64]*SegmentUse, stub slabs.Item) bool {
	ref, length := RefOf(stub), store.SegmentLen()
	first, last := store.Span(ref)
	for number := first; number <= last; number++ {
		use := byNumber[number]
		if use == nil {
			return false
		}
		use.Bytes += min(ref.End(), (number+1)*length) - max(ref.Position, number*length)
		use.cost[hitsOf(stub)] += int64(ref.Len())
	}
	c.Bytes += int64(ref.Len())
	return true
}

func (t *Tier) removeDead(thread *shard.Thread, s *shard.Shard) {
	for stub := range stubsOf(s) {
		if !s.Arena.Faulty() && !t.Holds(RefOf(stub)) {
			t.Evict(thread, s, stub)
		}
	}
}

// Census returns the latest census, which is about a second old in all but a very large cache.
func (t *Tier) Census() *Census {
	if c := t.reclaimer.census.Load(); c != nil {
		return c
	}
	return new(Census)
}
