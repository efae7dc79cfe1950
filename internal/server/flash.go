package server

import (
	"strconv"
	"time"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/cache/counter"
	"github.com/warmcached/warmcached/internal/cache/shard"
	"github.com/warmcached/warmcached/internal/cache/tier"
	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/slabs"
)

// readAhead begins the reads from flash for gets that have to wait their turn.
func (s *session) readAhead(keys []cache.Key) {
	for i, more := 0, s.worker.flash; i < len(keys) && more; i++ {
		more = s.worker.server.Cache.Flash.ReadAhead(keys[i], &s.reads)
	}
}

// extstoreSetters are the settings of the extstore command that take a count. Those with
// no function tune what only memcached has.
var extstoreSetters = map[string]func(*tier.Settings, int){
	"item_size":     func(s *tier.Settings, n int) { s.ItemSize = n },
	"item_age":      func(s *tier.Settings, n int) { s.ItemAge = uint32(n) },
	"recache_rate":  func(s *tier.Settings, n int) { s.RecacheRate = uint32(n) },
	"max_sleep":     func(s *tier.Settings, n int) { s.MaxSleep = time.Duration(n) * time.Microsecond },
	"drop_unread":   func(s *tier.Settings, n int) { s.DropUnread = n != 0 },
	"low_ttl":       nil,
	"compact_under": nil,
	"drop_under":    nil,
}

func extstoreCommand(t *tier.Tier, args []string) string {
	if len(args) < 2 {
		return lineError
	}
	n, ok := parseCount(args[1])
	switch set, known := extstoreSetters[args[0]]; {
	case args[0] == "max_frag":
		ratio, err := strconv.ParseFloat(args[1], 64)
		if ok = err == nil && ratio >= 0 && ratio <= 1; ok {
			t.Tune(func(s *tier.Settings) { s.MaxFrag = ratio })
		}
	case args[0] == "free_memchunks" && len(args) > 2: // memcached ignores it too.
		_, hasLimit := parseCount(args[2])
		ok = ok && hasLimit && n <= int(slabs.ChainClass)
	case !known:
		ok = false
	case ok && set != nil:
		t.Tune(func(s *tier.Settings) { set(s, n) })
	}
	if !ok {
		return lineError
	}
	return lineOK
}

// flashStats shows a segment as one of memcached's pages.
func flashStats(stats *statList, t *tier.Tier, usage *shard.Usage, counts *counter.Counts) {
	store := t.Store()
	if store == nil {
		return
	}
	moves, io, slots := &t.Counters, &store.Counters, store.Usage()
	stats.int("get_extstore", moves.Reads.Load())
	stats.int("get_aborted_extstore", io.ReadsAbandoned.Load())
	stats.int("get_oom_extstore", 0) // A read waits for memory.
	stats.int("recache_from_extstore", moves.Recaches.Load())
	stats.int("miss_from_extstore", moves.Misses.Load())
	stats.int("badcrc_from_extstore", io.BadChecksums.Load())

	stubs, used := usage.Classes[slabs.FlashClass].Items, t.Usage().Bytes
	target := t.FreeRatio() * float64(t.Shards.File.Pages())
	stats.text("extstore_memory_pressure", strconv.FormatFloat(100*min(max(1-float64(t.Pool.Free())/target, 0), 1), 'f', 2, 64))
	stats.int("extstore_compact_lost", moves.RescuesLost.Load())
	stats.int("extstore_compact_rescues", moves.Rescued.Load())
	stats.int("extstore_compact_resc_cold", 0) // No file is set aside for cold or old items.
	stats.int("extstore_compact_resc_old", 0)
	stats.int("extstore_compact_skipped", moves.Skipped.Load())
	stats.int("extstore_page_allocs", io.SegmentsOpened.Load())
	stats.int("extstore_page_evictions", moves.SegmentsEvicted.Load()+io.SegmentsDropped.Load())
	stats.int("extstore_page_reclaims", moves.SegmentsReclaimed.Load())
	stats.int("extstore_pages_free", int64(slots.Free))
	stats.int("extstore_pages_used", int64(slots.Used))
	stats.uint("extstore_objects_evicted", counts.Total(counter.FlashDrops))
	stats.int("extstore_objects_read", io.RecordsRead.Load())
	stats.int("extstore_objects_written", io.RecordsWritten.Load())
	stats.int("extstore_objects_used", stubs[lru.Small]+stubs[lru.Main])
	stats.int("extstore_bytes_evicted", moves.BytesDropped.Load())
	stats.int("extstore_bytes_written", io.BytesWritten.Load())
	stats.int("extstore_bytes_read", io.BytesRead.Load())
	stats.int("extstore_bytes_used", used)
	stats.int("extstore_bytes_fragmented", max(int64(slots.Segments)*store.SegmentLen()-used, 0))
	stats.int("extstore_limit_maxbytes", int64(slots.Slots)*store.SegmentLen())
	stats.int("extstore_io_queue", store.Queued())

	var unwritten uint64
	for class := t.FirstClass(); class <= slabs.ChainClass; class++ {
		unwritten += counts.Of(class, counter.Evictions)
	}
	stats.int("extstore_memory_bytes", usage.Classes[slabs.FlashClass].ChunkBytes)
	stats.uint("extstore_evicted_unwritten", unwritten)
	stats.int("extstore_store_waits", moves.Waits.Load())
	stats.int("extstore_write_stalls", moves.Stalls.Load())
	stats.int("extstore_io_errors", io.ReadErrors.Load()+io.WriteErrors.Load()+io.SyncErrors.Load())
}

// segmentStats lists every slot as memcached lists its pages: here the segments come
// first, from the oldest.
func segmentStats(stats *statList, t *tier.Tier) {
	if t.Store() == nil {
		return
	}
	segments := t.Usage().Segments
	for i := range t.Store().Usage().Slots {
		var segment tier.SegmentUse
		if i < len(segments) {
			segment = segments[i]
		}
		prefix := strconv.Itoa(i) + ":"
		stats.uint(prefix+"version", segment.Ordinal)
		stats.int(prefix+"bytes", segment.Bytes)
		stats.int(prefix+"bucket", 0)
		stats.int(prefix+"free_bucket", 0)
	}
}

func flashSettings(stats *statList, t *tier.Tier) {
	if t.Store() == nil {
		return
	}
	settings := t.Settings()
	stats.int("ext_item_size", int64(settings.ItemSize))
	stats.int("ext_item_age", int64(settings.ItemAge))
	stats.int("ext_recache_rate", int64(settings.RecacheRate))
	stats.int("ext_wbuf_size", int64(settings.WriteBuffer))
	stats.int("ext_page_size", t.Store().SegmentLen())
	stats.int("ext_max_sleep", settings.MaxSleep.Microseconds())
	stats.text("ext_max_frag", strconv.FormatFloat(settings.MaxFrag, 'f', 2, 64))
	stats.text("slab_automove_freeratio", strconv.FormatFloat(t.FreeRatio(), 'f', 3, 64))
	stats.yesNo("ext_drop_unread", settings.DropUnread)
}
