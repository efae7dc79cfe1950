package tier

import (
	"github.com/warmcached/warmcached/internal/cache/counter"
	"github.com/warmcached/warmcached/internal/cache/shard"
	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/slabs"
)

// Stats are the figures of a tier and its files.
type Stats struct {
	// Of commands. ResetCounters zeroes these.
	Reads, Misses, Recaches int64
	ReadsAbandoned          int64 // the client left first
	BadChecksums            int64

	// Of memory.
	Items            int64   // on flash
	MemoryBytes      int64   // that their stubs take
	MemoryPressure   float64 // the part of the free target that is used up, from 0 to 1
	EvictedUnwritten uint64  // items that could have gone to flash
	Waits, Stalls    int64   // see [Counters]

	// Of the files.
	Bytes, LiveBytes, DeadBytes  int64 // the last two are those of the log's segments
	Slots, FreeSlots, UsedSlots  int
	Segments                     []SegmentUse // oldest first, as of the last scan
	FailingFiles                 int
	QueuedReads, Errors          int64
	RecordsRead, BytesRead       int64
	RecordsWritten, BytesWritten int64

	// Of making room in them.
	SegmentsOpened, SegmentsReclaimed, SegmentsEvicted int64
	Rescued, RescuesLost, RescuesSkipped               int64
	ItemsDropped                                       uint64
	BytesDropped                                       int64
}

// Stats returns the figures, or nil without a store. Some follow from those of the cache.
func (t *Tier) Stats(memory *shard.Usage, counts *counter.Counts) *Stats {
	store := t.Store()
	if store == nil {
		return nil
	}
	own, io, slots, scanned := &t.Counters, &store.Counters, store.Usage(), t.usage()
	stubs, logBytes := &memory.Classes[slabs.FlashClass], int64(slots.Segments)*store.SegmentLen()
	s := &Stats{
		Reads: own.Reads.Load(), Misses: own.Misses.Load(), Recaches: own.Recaches.Load(),
		ReadsAbandoned: io.ReadsAbandoned.Load(), BadChecksums: io.BadChecksums.Load(),

		Items: stubs.Items[lru.Small] + stubs.Items[lru.Main], MemoryBytes: stubs.ChunkBytes,
		MemoryPressure: min(max(1-float64(t.Pool.Free())/float64(t.freeTarget()), 0), 1),
		Waits:          own.Waits.Load(), Stalls: own.Stalls.Load(),

		Bytes: int64(slots.Slots) * store.SegmentLen(), Slots: slots.Slots, FreeSlots: slots.Free, UsedSlots: slots.Used,
		Segments: scanned.Segments, FailingFiles: store.Failing(), QueuedReads: store.Queued(),
		Errors:      io.ReadErrors.Load() + io.WriteErrors.Load() + io.SyncErrors.Load(),
		RecordsRead: io.RecordsRead.Load(), BytesRead: io.BytesRead.Load(),
		RecordsWritten: io.RecordsWritten.Load(), BytesWritten: io.BytesWritten.Load(),

		SegmentsOpened: io.SegmentsOpened.Load(), SegmentsReclaimed: own.SegmentsReclaimed.Load(),
		SegmentsEvicted: own.SegmentsEvicted.Load() + io.SegmentsDropped.Load(),
		Rescued:         own.Rescued.Load(), RescuesLost: own.RescuesLost.Load(), RescuesSkipped: own.Skipped.Load(),
		ItemsDropped: counts.Total(counter.FlashDrops), BytesDropped: own.BytesDropped.Load(),
	}
	s.LiveBytes = min(t.liveBytes(scanned, s.Items), logBytes)
	s.DeadBytes = logBytes - s.LiveBytes
	for class := t.firstClass(); class <= slabs.ChainClass; class++ {
		s.EvictedUnwritten += counts.Of(class, counter.Evictions)
	}
	return s
}

// liveBytes takes the items that have come or gone since the last scan to be of the mean
// size: that of the scanned items, or else that of the records written.
func (t *Tier) liveBytes(scanned *usage, items int64) int64 {
	bytes, count := scanned.Bytes, scanned.Stubs
	if count == 0 {
		io := &t.Store().Counters
		bytes, count = io.BytesWritten.Load(), max(io.RecordsWritten.Load(), 1)
	}
	return scanned.Bytes + int64(float64(items-scanned.Stubs)*float64(bytes)/float64(count))
}

// ResetCounters zeroes the counts of commands, and those that go with counts of the cache.
func (t *Tier) ResetCounters() {
	t.Counters.Reads.Store(0)
	t.Counters.Misses.Store(0)
	t.Counters.Recaches.Store(0)
	t.Counters.BytesDropped.Store(0)
	if store := t.Store(); store != nil {
		store.Counters.ReadsAbandoned.Store(0)
		store.Counters.BadChecksums.Store(0)
	}
}
