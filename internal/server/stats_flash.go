package server

import (
	"strconv"

	"github.com/warmcached/warmcached/internal/cache/tier"
	"github.com/warmcached/warmcached/internal/server/stat"
	"github.com/warmcached/warmcached/internal/store"
)

// flashStats shows a segment as one of memcached's pages. docs/metrics.md lists every metric here.
func flashStats(l *stat.List, f *tier.Stats) {
	l.Int("get_extstore", f.Reads)
	l.Int("get_aborted_extstore", f.ReadsAbandoned)
	l.Int("get_oom_extstore", 0) // A read waits for memory.
	l.Int("recache_from_extstore", f.Recaches)
	l.Int("miss_from_extstore", f.Misses)
	l.Int("badcrc_from_extstore", f.BadChecksums).Counter("warmcached_flash_bad_checksums_total", "Values on flash that were found damaged.")
	l.Float("extstore_memory_pressure", 100*f.MemoryPressure, 2)
	l.Int("extstore_compact_lost", f.RescuesLost).Counter("memcached_extstore_compact_lost_total", "Items that could not be read when their segment was reclaimed.")
	l.Int("extstore_compact_rescues", f.Rescued).Counter("memcached_extstore_compact_rescued_total", "Items written again when their segment was reclaimed.")
	l.Int("extstore_compact_resc_cold", 0) // No file is set aside for cold or old items.
	l.Int("extstore_compact_resc_old", 0)
	l.Int("extstore_compact_skipped", f.RescuesSkipped).Counter("memcached_extstore_compact_skipped_total", "Items left out of that, as unread or over its budget.")
	l.Int("extstore_page_allocs", f.SegmentsOpened).Counter("memcached_extstore_pages_allocated_total", "Segments begun.")
	l.Int("extstore_page_evictions", f.SegmentsEvicted).Counter("memcached_extstore_pages_evicted_total", "Segments dropped with their items.")
	l.Int("extstore_page_reclaims", f.SegmentsReclaimed).Counter("memcached_extstore_pages_reclaimed_total", "Segments freed as unused or compacted.")
	l.Int("extstore_pages_free", int64(f.FreeSlots)).Gauge("memcached_extstore_pages_free", "Free slots for segments.")
	l.Int("extstore_pages_used", int64(f.UsedSlots)).Gauge("memcached_extstore_pages_used", "Slots in use.")
	l.Uint("extstore_objects_evicted", f.ItemsDropped).Counter("memcached_extstore_objects_evicted_total", "Items on flash that were lost.")
	l.Int("extstore_objects_read", f.RecordsRead).Counter("memcached_extstore_objects_read_total", "Values read from flash.")
	l.Int("extstore_objects_written", f.RecordsWritten).Counter("memcached_extstore_objects_written_total", "Values written to flash.")
	l.Int("extstore_objects_used", f.Items).Gauge("memcached_extstore_objects_used", "Items on flash.")
	l.Int("extstore_bytes_evicted", f.BytesDropped).Counter("memcached_extstore_bytes_evicted_total", "Bytes of the items on flash that were lost.")
	l.Int("extstore_bytes_written", f.BytesWritten).Counter("memcached_extstore_bytes_written_total", "Bytes written to flash.")
	l.Int("extstore_bytes_read", f.BytesRead).Counter("memcached_extstore_bytes_read_total", "Bytes of the records read from flash.")
	l.Int("extstore_bytes_used", f.LiveBytes).Gauge("memcached_extstore_bytes_used", "Bytes of the items on flash.")
	l.Int("extstore_bytes_fragmented", f.DeadBytes).Gauge("memcached_extstore_bytes_fragmented", "Bytes of segments that no item uses.")
	l.Int("extstore_limit_maxbytes", f.Bytes).Gauge("memcached_extstore_bytes_limit", "The size of the flash files.")
	l.Int("extstore_io_queue", f.QueuedReads).Gauge("memcached_extstore_io_queue_depth", "Reads that are waiting for the disk.")

	// memcached has none of these.
	l.Int("extstore_memory_bytes", f.MemoryBytes)
	l.Uint("extstore_evicted_unwritten", f.EvictedUnwritten).Counter("warmcached_flash_evicted_unwritten_total", "Values evicted before they reached flash.")
	l.Int("extstore_store_waits", f.Waits).Counter("warmcached_flash_store_waits_total", "Times that a store waited for values to be written out.")
	l.Int("extstore_write_stalls", f.Stalls).Counter("warmcached_flash_write_stalls_total", "Times that the disk became too slow to wait for.")
	l.Int("extstore_io_errors", f.Errors).Counter("warmcached_flash_io_errors_total", "Reads, writes and syncs of flash that failed.")
	l.Int("extstore_files_failing", int64(f.FailingFiles)).Gauge("warmcached_flash_files_failing", "Flash files that take no writes now.")
}

// segmentStats lists every slot as memcached lists its pages: here the segments come
// first, from the oldest.
func (s *Server) segmentStats(l *stat.List) {
	f := s.Store.Stats(false).Flash
	if f == nil {
		return
	}
	for i := range f.Slots {
		var segment tier.SegmentUse
		if i < len(f.Segments) {
			segment = f.Segments[i]
		}
		prefix := strconv.Itoa(i) + ":"
		l.Uint(prefix+"version", segment.Ordinal)
		l.Int(prefix+"bytes", segment.Bytes)
		l.Int(prefix+"bucket", 0)
		l.Int(prefix+"free_bucket", 0)
	}
}

func flashSettings(l *stat.List, s *store.Settings) {
	l.Int("ext_item_size", int64(s.Flash.ItemSize))
	l.Int("ext_item_age", int64(s.Flash.ItemAge))
	l.Int("ext_recache_rate", int64(s.Flash.RecacheRate))
	l.Int("ext_wbuf_size", int64(s.Flash.WriteBuffer))
	l.Int("ext_page_size", s.FlashSegmentLen)
	l.Int("ext_max_sleep", s.Flash.MaxSleep.Microseconds())
	l.Float("ext_max_frag", s.Flash.MaxFrag, 2)
	l.Float("slab_automove_freeratio", s.FlashFreeRatio, 3)
	l.YesNo("ext_drop_unread", s.Flash.DropUnread)
}
