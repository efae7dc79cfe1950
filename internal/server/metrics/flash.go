package metrics

// flashMetrics are there only with a flash tier.
var flashMetrics = []metric{
	{"extstore_compact_lost", "memcached_extstore_compact_lost_total", counter, "Items that could not be read when their segment was reclaimed."},
	{"extstore_compact_rescues", "memcached_extstore_compact_rescued_total", counter, "Items written again when their segment was reclaimed."},
	{"extstore_compact_skipped", "memcached_extstore_compact_skipped_total", counter, "Items left out of that, as unread or over its budget."},
	{"extstore_page_allocs", "memcached_extstore_pages_allocated_total", counter, "Segments begun."},
	{"extstore_page_evictions", "memcached_extstore_pages_evicted_total", counter, "Segments dropped with their items."},
	{"extstore_page_reclaims", "memcached_extstore_pages_reclaimed_total", counter, "Segments freed as unused or compacted."},
	{"extstore_pages_free", "memcached_extstore_pages_free", gauge, "Free slots for segments."},
	{"extstore_pages_used", "memcached_extstore_pages_used", gauge, "Slots in use."},
	{"extstore_objects_evicted", "memcached_extstore_objects_evicted_total", counter, "Items on flash that were lost."},
	{"extstore_objects_read", "memcached_extstore_objects_read_total", counter, "Values read from flash."},
	{"extstore_objects_written", "memcached_extstore_objects_written_total", counter, "Values written to flash."},
	{"extstore_objects_used", "memcached_extstore_objects_used", gauge, "Items on flash."},
	{"extstore_bytes_evicted", "memcached_extstore_bytes_evicted_total", counter, "Bytes of the items on flash that were lost."},
	{"extstore_bytes_written", "memcached_extstore_bytes_written_total", counter, "Bytes written to flash."},
	{"extstore_bytes_read", "memcached_extstore_bytes_read_total", counter, "Bytes of the records read from flash."},
	{"extstore_bytes_used", "memcached_extstore_bytes_used", gauge, "Bytes of the items on flash."},
	{"extstore_bytes_fragmented", "memcached_extstore_bytes_fragmented", gauge, "Bytes of segments that no item uses."},
	{"extstore_limit_maxbytes", "memcached_extstore_bytes_limit", gauge, "The size of the flash files."},
	{"extstore_io_queue", "memcached_extstore_io_queue_depth", gauge, "Reads that are waiting for the disk."},

	{"badcrc_from_extstore", "warmcached_flash_bad_checksums_total", counter, "Values on flash that were found damaged."},
	{"extstore_io_errors", "warmcached_flash_io_errors_total", counter, "Reads, writes and syncs of flash that failed."},
	{"extstore_evicted_unwritten", "warmcached_flash_evicted_unwritten_total", counter, "Values evicted before they reached flash."},
	{"extstore_store_waits", "warmcached_flash_store_waits_total", counter, "Times that a store waited for values to be written out."},
	{"extstore_write_stalls", "warmcached_flash_write_stalls_total", counter, "Times that the disk became too slow to wait for."},
}
