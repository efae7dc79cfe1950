package tier

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/warmcached/warmcached/internal/cache/shard"
	"github.com/warmcached/warmcached/internal/disk/flash"
	"github.com/warmcached/warmcached/slabs"
)

const (
	// rescueSlots are not available to the mover, since compaction must write before it can free.
	rescueSlots = 2
	// rescueShare is the part of an evicted segment that may be written again because
	// it is being read. It bounds the wear at 1 / (1 − share).
	rescueShare = 1.0 / 8
	// compactAhead is how many times the wanted slots a compaction frees. It loses no item,
	// and each round reads every stub twice.
	compactAhead = 2
)

// reclaimer keeps slots free. It takes segments that are unused, then those that are
// worth compacting, and only then the oldest.
type reclaimer struct {
	wake  chan struct{}
	usage atomic.Pointer[usage]

	mu sync.Mutex // guards the rest, apart from the tier
	linker
	sources []flash.Ref // of the batch's records
}

// victim is a segment to be freed.
type victim struct {
	number  int64
	minHits int   // items with at least this many hits are rescued
	budget  int64 // the most bytes to rescue
	evicted bool  // its other items are lost; false for a compaction
	refs    []flash.Ref
}

// reserve returns how many slots to keep free. It is also how many are freed at once,
// since each round reads every stub.
func (r *reclaimer) reserve() int { return max(r.tier.Store().Usage().Writable/128, 1) + rescueSlots }

func (r *reclaimer) due() bool {
	usage := r.tier.Store().Usage()
	return usage.Writable > 0 && usage.Free < r.reserve()
}

// run also scans the usage when the cache has changed, for 2% of the time at most.
func (r *reclaimer) run(ctx context.Context) {
	const shortestPause = 500 * time.Millisecond
	t := r.tier
	var seen uint64
	for next := time.Now().Add(shortestPause / 10); sleep(ctx, time.Until(next), r.wake); {
		began, due := time.Now(), r.due()
		if !due && began.Before(next) { // The mover asked for slots that the last step has freed.
			continue
		}
		version := r.version()
		if verified, all := t.Shards.Verified(); due || version != seen && verified == all {
			if r.step(ctx, 0) {
				seen = version
			}
		}
		next = time.Now().Add(max(shortestPause, 50*min(time.Since(began), 5*time.Second)))
	}
}

// version changes with any stub or slot.
func (r *reclaimer) version() uint64 {
	version := r.tier.Store().Usage().Version + uint64(r.tier.Shards.File.Epoch()) + 1
	for _, s := range r.tier.Shards.All() {
		version += s.Status(0).Version
	}
	return version
}

// step scans the usage, and frees slots until there is the reserve and room for a write of
// the given bytes. It reports whether the usage is up to date.
func (r *reclaimer) step(ctx context.Context, bytes int64) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	t, store := r.tier, r.tier.Store()
	r.prepare()
	needed := max(r.reserve(), int(bytes/store.SegmentLen())+1+rescueSlots)
	if t.isLoading() {
		return false
	}
	if bytes > 0 && store.Usage().Free >= needed { // Another round has just ended.
		return false
	}
	for compacting, round := true, 0; ; round++ {
		scanned := t.scanUsage(ctx, r.thread)
		if scanned == nil {
			return false
		}
		candidates := r.releaseUnused(scanned)
		r.usage.Store(scanned)
		before := store.Usage().Free
		if before >= needed || round == maxRounds {
			return true
		}
		victims := r.choose(candidates, needed-before+r.reserve()-rescueSlots, compacting, round == 0)
		if len(victims) == 0 {
			return true
		}
		r.reclaim(ctx, victims)
		if !victims[0].evicted && store.Usage().Free >= needed { // No stub has lost its record, so another scan can wait.
			return false
		}
		compacting = store.Usage().Free > before && round < maxRounds-2
	}
}

// maxRounds bounds a step. Its last round only evicts, which is sure to free slots.
const maxRounds = 6

// releaseUnused frees the sealed segments that no stub points to, and returns those of the others
// whose slots could be written. A disk that takes no writes keeps its items.
func (r *reclaimer) releaseUnused(scanned *usage) (used []*SegmentUse) {
	for i := range scanned.Segments[:scanned.sealed] {
		use := &scanned.Segments[i]
		if use.Bytes == 0 && r.tier.Store().Release(use.Number) {
			r.tier.Counters.SegmentsReclaimed.Add(1)
		}
		if use.Bytes > 0 && use.Writable {
			used = append(used, use)
		}
	}
	return used
}

// choose returns the victims that free about the given number of slots.
func (r *reclaimer) choose(oldestFirst []*SegmentUse, slots int, compacting, rescuing bool) (victims []victim) {
	length := r.tier.Store().SegmentLen()
	emptiestFirst := slices.SortedStableFunc(slices.Values(oldestFirst), func(a, b *SegmentUse) int { return cmp.Compare(a.costFrom(0), b.costFrom(0)) })
	limit, wanted := int64(min(r.tier.Settings().MaxFrag, 0.95)*float64(length)), compactAhead*int64(slots)*length
	var gain int64
	for _, use := range emptiestFirst {
		if !compacting || gain >= wanted || use.costFrom(0) >= limit {
			break
		}
		victims = append(victims, victim{number: use.Number, budget: length})
		gain += length - use.costFrom(0)
	}
	if gain >= length || !r.tier.Pool.Evicts() {
		return victims
	}
	victims = nil // They would not free one slot between them.
	for _, use := range oldestFirst[:min(slots, len(oldestFirst))] {
		v := victim{number: use.Number, minHits: 1, evicted: true}
		if rescuing {
			v.budget = int64(rescueShare * float64(length))
		}
		for v.minHits < slabs.MaxHits && use.costFrom(v.minHits) > v.budget && use.costFrom(v.minHits+1) > 0 {
			v.minHits++
		}
		v.budget = min(v.budget, use.costFrom(v.minHits))
		victims = append(victims, v)
	}
	return victims
}

func (r *reclaimer) reclaim(ctx context.Context, victims []victim) {
	t := r.tier
	if !r.listRescues(ctx, victims) {
		return
	}
	for i := 0; i < len(victims) && ctx.Err() == nil; i++ {
		v := &victims[i]
		if err := r.rescue(v); err != nil && !v.evicted {
			return // It keeps the items that have not moved.
		}
		switch {
		case !t.Store().Release(v.number):
		case v.evicted:
			t.Counters.SegmentsEvicted.Add(1)
		default:
			t.Counters.SegmentsReclaimed.Add(1)
		}
	}
}

// listRescues finds the records that the victims keep, and reports whether that is all of them.
func (r *reclaimer) listRescues(ctx context.Context, victims []victim) bool {
	t, byNumber, wanted := r.tier, newSegmentMap[victim](len(victims)), false
	for i := range victims {
		if victims[i].budget > 0 {
			byNumber.put(victims[i].number, &victims[i])
			wanted = true
		}
	}
	shards, dropUnread := t.Shards.All(), t.Settings().DropUnread && t.Pool.Evicts()
	for i := 0; i < len(shards) && wanted && ctx.Err() == nil; i++ {
		r.thread.Do(func() {
			shards[i].Read(r.thread, func() {
				for stub := range stubsOf(shards[i]) {
					r.listRescue(byNumber, stub, dropUnread)
				}
			})
		})
	}
	return ctx.Err() == nil && len(t.Shards.All()) == len(shards)
}

func (r *reclaimer) listRescue(byNumber *segmentMap[victim], stub slabs.Item, dropUnread bool) {
	ref := RefOf(stub)
	first, last := r.tier.Store().Span(ref)
	for number := first; number <= last; number++ {
		switch v := byNumber.get(number); {
		case v == nil || hitsOf(stub) < v.minHits:
		case v.budget < int64(ref.Len()) || dropUnread && !stub.Flags().Has(slabs.ItemFetched):
			r.tier.Counters.Skipped.Add(1)
		default:
			v.refs, v.budget = append(v.refs, ref), v.budget-int64(ref.Len())
		}
	}
}

// rescue writes a victim's records again.
func (r *reclaimer) rescue(v *victim) (err error) {
	t := r.tier
	slices.SortFunc(v.refs, func(a, b flash.Ref) int { return cmp.Compare(a.Position, b.Position) })
	flush := func() bool {
		var linked int
		if r.batch.Len() > 0 {
			linked, err = r.flush(0, func(i int, _ *shard.Shard, it slabs.Item, _ flash.Record) (slabs.Flags, bool) {
				return v.stateOf(it), it.OnFlash() && RefOf(it) == r.sources[i]
			})
		}
		t.Counters.Rescued.Add(int64(linked))
		r.batch.Reset()
		r.sources = r.sources[:0]
		return err == nil
	}
	t.Store().ReadEach(v.refs, func(ref flash.Ref, record flash.Record, readErr error) bool {
		if readErr == nil {
			r.batch.Add(record.Key, record.Value)
			r.sources = append(r.sources, ref)
		} else if !errors.Is(readErr, flash.ErrGone) { // If it is, it spans two victims and has moved already.
			t.Counters.RescuesLost.Add(1)
		}
		return r.batch.Size() < min(t.Settings().WriteBuffer, 2<<20) || flush()
	})
	if err == nil {
		flush()
	}
	return err
}

// stateOf clears the hits of an item that is rescued from an evicted segment, so it must be read again to be rescued again.
func (v *victim) stateOf(stub slabs.Item) slabs.Flags {
	if v.evicted {
		return 0
	}
	return stub.Flags() & (slabs.ItemActive | slabs.ItemMain)
}
