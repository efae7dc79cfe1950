package metrics

// metric is a stat under a metric's name.
type metric struct {
	stat, name string
	kind       kind
	help       string
}

// The names that start with memcached_ are memcached_exporter's, with its types
// and labels, so that dashboards made for it work.

var generalMetrics = []metric{
	{"uptime", "memcached_uptime_seconds", counter, "Seconds since this process started."},
	{"time", "memcached_time_seconds", gauge, "The server's clock, as a Unix time."},
	{"rusage_user", "memcached_process_user_cpu_seconds_total", counter, "CPU time in user mode."},
	{"rusage_system", "memcached_process_system_cpu_seconds_total", counter, "CPU time in the kernel."},
	{"bytes_read", "memcached_read_bytes_total", counter, "Bytes read from clients."},
	{"bytes_written", "memcached_written_bytes_total", counter, "Bytes sent to clients."},
	{"curr_connections", "memcached_current_connections", gauge, "Open client connections."},
	{"max_connections", "memcached_max_connections", gauge, "The limit on client connections."},
	{"total_connections", "memcached_connections_total", counter, "Connections accepted or inherited."},
	{"rejected_connections", "memcached_connections_rejected_total", counter, "Connections refused at the limit."},
	{"conn_yields", "memcached_connections_yielded_total", counter, "Turns ended by the limit of -R."},
	{"listen_disabled_num", "memcached_connections_listener_disabled_total", counter, "Pauses in accepting connections."},
	{"accepting_conns", "memcached_accepting_connections", gauge, "1 unless accepting is paused."},
	{"bytes", "memcached_current_bytes", gauge, "Bytes of the items' headers, keys and values."},
	{"limit_maxbytes", "memcached_limit_bytes", gauge, "The size of the cache."},
	{"curr_items", "memcached_current_items", gauge, "Items in the cache."},
	{"total_items", "memcached_items_total", counter, "Items stored."},
	{"evictions", "memcached_items_evicted_total", counter, "Live items removed to make room."},
	{"reclaimed", "memcached_items_reclaimed_total", counter, "Expired items freed to make room."},
	{"get_expired", "memcached_get_expired_total", counter, "Gets that found an expired item."},
	{"get_flushed", "memcached_get_flushed_total", counter, "Gets that found a flushed item."},
	{"evicted_active", "memcached_items_evicted_active_total", counter, "Evicted items that had been read lately."},
	{"evicted_unfetched", "memcached_items_evicted_unfetched_total", counter, "Evicted items that were never read."},
	{"expired_unfetched", "memcached_items_expired_unfetched_total", counter, "Expired items that were never read."},
	{"slabs_moved", "memcached_slabs_moved_total", counter, "Pages moved between classes."},
	{"store_too_large", "memcached_item_too_large_total", counter, "Stores refused for their size."},
	{"store_no_memory", "memcached_item_no_memory_total", counter, "Stores refused for want of memory."},
	{"direct_reclaims", "memcached_direct_reclaims_total", counter, "Items that workers removed to make room."},
	{"lru_crawler_starts", "memcached_lru_crawler_starts_total", counter, "Crawls that had items to look at."},
	{"crawler_reclaimed", "memcached_lru_crawler_reclaimed_total", counter, "Expired items freed by the crawler."},
	{"crawler_items_checked", "memcached_lru_crawler_items_checked_total", counter, "Items that the crawler looked at."},
	{"moves_to_warm", "memcached_lru_crawler_moves_to_warm_total", counter, "Items promoted to a main queue."},
	{"moves_within_lru", "memcached_lru_crawler_moves_within_lru_total", counter, "Further rounds given in a main queue."},

	{"start_items", "warmcached_start_items", gauge, "Items in the cache when this process opened it."},
	{"start_downtime", "warmcached_start_downtime_seconds", gauge, "How long no server had run on the cache."},
	{"shards", "warmcached_shards", gauge, "Shards in the cache."},
	{"recovery_shards_done", "warmcached_recovery_shards_done", gauge, "Shards that have had the recovery pass."},
	{"recovery_items_lost", "warmcached_recovery_items_lost_total", counter, "Items dropped for damage."},
	{"recovery_damage", "warmcached_recovery_damage_total", counter, "Faults that no kill explains."},
	{"items_dropped", "warmcached_items_dropped_total", counter, "Items dropped for damage, or for being over -I."},
	{"pinned_bytes", "warmcached_pinned_bytes", gauge, "Cache held by values on their way to or from clients."},
	{"stall_kicks", "warmcached_stalled_connections_closed_total", counter, "Stalled connections closed while memory was short."},

	{"load_pending", "warmcached_load_pending_items", gauge, "Saved items still to read; 0 once the load is over."},
	{"load_items", "warmcached_load_items_total", counter, "Saved items that were loaded."},
	{"load_items_skipped", "warmcached_load_items_skipped_total", counter, "Saved items that had expired, had been touched by a client, or found no room."},
	{"load_items_lost", "warmcached_load_items_lost_total", counter, "Saved items lost to damage."},
	{"load_seconds", "warmcached_load_duration_seconds", gauge, "How long the load took."},
	{"save_pending", "warmcached_save_pending_shards", gauge, "Shards still to write in a save or a compaction."},
	{"saves", "warmcached_saves_total", counter, "Writes of the whole cache: saves and compactions."},
	{"save_seconds", "warmcached_save_duration_seconds", gauge, "How long the last of those took."},
	{"checkpoints", "warmcached_checkpoints_total", counter, "Checkpoints that had changes to write."},
	{"checkpoint_age", "warmcached_checkpoint_age_seconds", gauge, "Time since the persist folder was last up to date."},
	{"journal_syncs", "warmcached_journal_syncs_total", counter, "Syncs of the journal."},
	{"sync_waits", "warmcached_sync_waits_total", counter, "Times that a connection's answers waited for a sync."},
	{"sync_wait_seconds", "warmcached_sync_wait_seconds_total", counter, "Time that they waited."},
	{"persist_current", "warmcached_persist_current", gauge, "1 if a start after a power loss would load the persist folder."},
	{"persist_bytes", "warmcached_persist_bytes", gauge, "Size of the saved items, as this process last wrote them."},
	{"persist_errors", "warmcached_persist_errors_total", counter, "Failures and damage in the persist folder."},
	{"persist_failing", "warmcached_persist_failing", gauge, "1 while the disk takes no writes, and changes to saved keys get errors."},
	{"persist_refusals", "warmcached_persist_refusals_total", counter, "Answers refused for that reason."},
}

var settingsMetrics = []metric{
	{"lru_crawler", "memcached_lru_crawler_enabled", gauge, "1 if the crawler is on."},
	{"lru_crawler_sleep", "memcached_lru_crawler_sleep", gauge, "The crawler's pause, in microseconds."},
	{"lru_crawler_tocrawl", "memcached_lru_crawler_to_crawl", gauge, "The crawler's limit for a shard, or 0."},
	{"lru_maintainer_thread", "memcached_lru_crawler_maintainer_thread", gauge, "0, since workers do that work as they evict."},
}

var totalSlabMetrics = []metric{
	{"total_malloced", "memcached_malloced_bytes", gauge, "Bytes of the pages that classes have."},
}

// These have the label "slab".

var itemMetrics = []metric{
	{"number", "memcached_slab_current_items", gauge, "Items of the class."},
	{"number_hot", "memcached_slab_hot_items", gauge, "Items in the class's small queues."},
	{"number_warm", "memcached_slab_warm_items", gauge, "Items in the class's main queues."},
	{"age", "memcached_slab_items_age_seconds", gauge, "Idle time of the class's oldest item."},
	{"age_hot", "memcached_slab_hot_age_seconds", gauge, "Idle time of the oldest item in a small queue."},
	{"age_warm", "memcached_slab_warm_age_seconds", gauge, "Idle time of the oldest item in a main queue."},
	{"mem_requested", "memcached_slab_mem_requested_bytes", counter, "Bytes of the class's items."},
	{"crawler_reclaimed", "memcached_slab_items_crawler_reclaimed_total", counter, "Expired items freed by the crawler."},
	{"evicted", "memcached_slab_items_evicted_total", counter, "Live items removed to make room."},
	{"evicted_nonzero", "memcached_slab_items_evicted_nonzero_total", counter, "Evicted items that had an expiry."},
	{"evicted_time", "memcached_slab_items_evicted_time_seconds", counter, "Idle time of the last item evicted."},
	{"evicted_unfetched", "memcached_slab_items_evicted_unfetched_total", counter, "Evicted items that were never read."},
	{"expired_unfetched", "memcached_slab_items_expired_unfetched_total", counter, "Expired items that were never read."},
	{"outofmemory", "memcached_slab_items_outofmemory_total", counter, "Times that no chunk could be had."},
	{"reclaimed", "memcached_slab_items_reclaimed_total", counter, "Expired items freed to make room."},
	{"moves_to_warm", "memcached_slab_items_moves_to_warm", counter, "Items promoted to a main queue."},
	{"moves_within_lru", "memcached_slab_items_moves_within_lru", counter, "Further rounds given in a main queue."},
}

var slabMetrics = []metric{
	{"chunk_size", "memcached_slab_chunk_size_bytes", gauge, "The class's chunk size."},
	{"chunks_per_page", "memcached_slab_chunks_per_page", gauge, "Chunks in one of the class's pages."},
	{"total_pages", "memcached_slab_current_pages", gauge, "The class's pages."},
	{"total_chunks", "memcached_slab_current_chunks", gauge, "The class's chunks."},
	{"used_chunks", "memcached_slab_chunks_used", gauge, "The class's chunks in use."},
	{"free_chunks", "memcached_slab_chunks_free", gauge, "The class's free chunks."},
	{"free_chunks_end", "memcached_slab_chunks_free_end", gauge, "Chunks not yet cut from the class's last page."},
}

// commandStats are the series of memcached_commands_total, and of its form by class.
var commandStats = []struct{ stat, command, status string }{
	{"get_hits", "get", "hit"}, {"get_misses", "get", "miss"},
	{"delete_hits", "delete", "hit"}, {"delete_misses", "delete", "miss"},
	{"incr_hits", "incr", "hit"}, {"incr_misses", "incr", "miss"},
	{"decr_hits", "decr", "hit"}, {"decr_misses", "decr", "miss"},
	{"touch_hits", "touch", "hit"}, {"touch_misses", "touch", "miss"},
	{"cas_hits", "cas", "hit"}, {"cas_misses", "cas", "miss"}, {"cas_badval", "cas", "badval"},
	{"cmd_flush", "flush", "hit"}, {"cmd_set", "set", "hit"},
}
