package tier

import (
	"context"

	"github.com/warmcached/warmcached/internal/cache/shard"
	"github.com/warmcached/warmcached/internal/disk/flash"
	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/slabs"
)

// usage is how much of each segment is live. It comes from a scan of all stubs, so commands
// keep no counts for it, and a kill cannot leave one wrong.
type usage struct {
	Segments []SegmentUse // oldest first
	Bytes    int64        // of the records that stubs point to
	Stubs    int64

	sealed int // how many of the first segments take no more writes
}

// SegmentUse is how much of a segment is in use.
type SegmentUse struct {
	flash.Segment
	Bytes int64 // of records in use, as far as they are inside it

	// cost is the bytes that rewriting its live records would take, by their number of hits.
	cost [slabs.MaxHits + 1]int64
}

// costFrom returns the bytes of the records that have at least the given hits.
func (u *SegmentUse) costFrom(hits int) (bytes int64) {
	for _, cost := range u.cost[hits:] {
		bytes += cost
	}
	return bytes
}

// hitsOf returns how often a stub has been read. Strict LRU counts no hits, but moves a read stub to the main queue.
func hitsOf(stub slabs.Item) int { return max(stub.Flags().Hits(), int(lru.QueueOf(stub.Flags()))) }

// scanUsage reads every stub, and removes those whose record is gone. It returns nil if
// it may have missed some.
func (t *Tier) scanUsage(ctx context.Context, thread *shard.Thread) *usage {
	store, u := t.Store(), new(usage)
	t.linking.Lock() // Or a segment could be sealed with stubs still to come.
	segments, sealed := store.Segments()
	t.linking.Unlock()
	u.Segments, u.sealed = make([]SegmentUse, len(segments)), sealed
	byNumber := newSegmentMap[SegmentUse](len(segments))
	for i, segment := range segments {
		u.Segments[i].Segment = segment
		byNumber.put(segment.Number, &u.Segments[i])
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
					ref := RefOf(stub)
					counted := u.add(store, byNumber, ref, hitsOf(stub)) && ref.ValueLen <= t.MaxValueLen
					dead = dead || !counted && !t.Holds(ref)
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
	return u
}

// add reports whether the scan knows all of a stub's segments.
func (u *usage) add(store *flash.Store, byNumber *segmentMap[SegmentUse], ref flash.Ref, hits int) bool {
	length := store.SegmentLen()
	first, last := store.Span(ref)
	for number := first; number <= last; number++ {
		use := byNumber.get(number)
		if use == nil {
			return false
		}
		use.Bytes += min(ref.End(), (number+1)*length) - max(ref.Position, number*length)
		use.cost[hits] += int64(ref.Len())
	}
	u.Bytes, u.Stubs = u.Bytes+int64(ref.Len()), u.Stubs+1
	return true
}

func (t *Tier) removeDead(thread *shard.Thread, s *shard.Shard) {
	for stub := range queuedStubs(s) {
		if !s.Arena.Faulty() && !t.Holds(RefOf(stub)) {
			t.Drop(thread, s, stub)
		}
	}
}

// usage returns the result of the latest scan, which is about a second old in all but a very large cache.
func (t *Tier) usage() *usage {
	if u := t.reclaimer.usage.Load(); u != nil {
		return u
	}
	return new(usage)
}
