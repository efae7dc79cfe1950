package server

import (
	"math/bits"
	"os"
	"time"

	"github.com/warmcached/warmcached/internal/cache/counter"
	"github.com/warmcached/warmcached/internal/disk/persist"
	"github.com/warmcached/warmcached/internal/server/stat"
	"github.com/warmcached/warmcached/internal/store"
	"github.com/warmcached/warmcached/internal/sys/unix"
	"github.com/warmcached/warmcached/internal/version"
)

// generalStats lists the plain stats command. Released stats keep their order, so a new one
// goes at the end of its function.
func (s *Server) generalStats(l *stat.List) {
	stats := s.Store.Stats(false)
	s.processStats(l)
	s.connectionStats(l)
	commandStats(l, stats.Counts)
	memoryStats(l, &stats)
	s.startStats(l, &stats)
	s.invalidationStats(l, &stats)
	s.persistStats(l, stats.Persist)
	if stats.Flash != nil {
		flashStats(l, stats.Flash)
	}
}

func (s *Server) processStats(l *stat.List) {
	now := s.Clock()
	var usage unix.Rusage
	_ = unix.Getrusage(unix.RUSAGE_SELF, &usage) // It fails only for bad arguments.
	l.Int("pid", int64(os.Getpid()))
	l.Int("uptime", int64(now.Sub(s.started)/time.Second)).Counter("memcached_uptime_seconds", "Seconds since this process started.")
	l.Int("time", now.Unix()).Gauge("memcached_time_seconds", "The server's clock, as a Unix time.")
	l.Text("version", version.Memcached)
	l.Int("pointer_size", bits.UintSize)
	l.Seconds("rusage_user", time.Duration(usage.Utime.Nano())).Counter("memcached_process_user_cpu_seconds_total", "CPU time in user mode.")
	l.Seconds("rusage_system", time.Duration(usage.Stime.Nano())).Counter("memcached_process_system_cpu_seconds_total", "CPU time in the kernel.")
	l.Int("threads", int64(len(s.workers)))
	l.Info("memcached_up", "1, since the server answers for itself.", nil)
	l.Info("memcached_version", "The memcached version that the server answers as.", stat.Labels{"version": version.Memcached})
}

func (s *Server) connectionStats(l *stat.List) {
	var read, written, yields uint64
	for _, w := range s.workers {
		read, written = read+w.traffic.Read.Load(), written+w.traffic.Written.Load()
		w.cache.Inspect(func() { yields += w.yields })
	}
	l.Int("max_connections", int64(s.Config.MaxConns)).Gauge("memcached_max_connections", "The limit on client connections.")
	l.Int("curr_connections", s.counts.open.Load()).Gauge("memcached_current_connections", "Open client connections.")
	l.Int("connection_structures", s.counts.open.Load()+int64(len(s.listeners)))
	l.Bit("accepting_conns", s.counts.paused.Load() == 0).Gauge("memcached_accepting_connections", "1 unless accepting is paused.")
	l.Int("read_buf_bytes", s.meter.Buffered.Load())
	l.Uint("bytes_read", read).Counter("memcached_read_bytes_total", "Bytes read from clients.")
	l.Uint("bytes_written", written).Counter("memcached_written_bytes_total", "Bytes sent to clients.")
	l.Uint("conn_yields", yields).Counter("memcached_connections_yielded_total", "Turns ended by the limit of -R.")
	l.Uint("total_connections", s.counts.of(totalConnections)).Counter("memcached_connections_total", "Connections accepted or inherited.")
	l.Uint("rejected_connections", s.counts.of(rejectedConnections)).Counter("memcached_connections_rejected_total", "Connections refused at the limit.")
	l.Uint("listen_disabled_num", s.counts.of(acceptPauses)).Counter("memcached_connections_listener_disabled_total", "Pauses in accepting connections.")
	l.Uint("time_in_listen_disabled_us", s.counts.of(acceptPauseMicros))
	l.Uint("read_buf_oom", s.counts.of(bufferRefusals))
	l.Uint("cmd_meta", s.counts.of(inspections))
	l.Uint("auth_cmds", s.counts.of(authCommands))
	l.Uint("auth_errors", s.counts.of(authErrors))
	l.Uint("idle_kicks", s.counts.of(idleKicks))
	l.Uint("stall_kicks", s.counts.of(stallKicks)).Counter("warmcached_stalled_connections_closed_total", "Stalled connections closed while memory was short.")
	l.Uint("log_worker_written", s.counts.of(watchLinesWritten))
	l.Uint("log_watcher_skipped", s.counts.of(watchLinesSkipped))
	l.Uint("log_watcher_sent", s.counts.of(watchLinesSent))
	l.Int("log_watchers", int64(s.observer.watchers.count()))
	if s.Certs != nil {
		if s.Config.TLS.SessionCache {
			l.Uint("ssl_new_sessions", s.counts.of(newTLSSessions))
		}
		l.Uint("ssl_handshake_errors", s.counts.of(handshakeErrors))
		l.Int("time_since_server_cert_refresh", int64(s.Clock().Sub(s.Certs.LoadedAt())/time.Second))
	}
}

func commandStats(l *stat.List, counts *counter.Counts) {
	total := counts.Total
	l.Uint("cmd_get", total(counter.GetHits, counter.GetMisses))
	l.Uint("cmd_set", total(counter.Stores))
	l.Uint("cmd_flush", total(counter.Flushes)).Command("flush", "hit")
	l.Uint("cmd_touch", total(counter.TouchHits, counter.TouchMisses))
	l.Uint("get_hits", total(counter.GetHits)).Command("get", "hit")
	l.Uint("get_misses", total(counter.GetMisses)).Command("get", "miss")
	l.Uint("get_expired", total(counter.GetExpired)).Counter("memcached_get_expired_total", "Gets that found an expired item.")
	l.Uint("get_flushed", total(counter.GetFlushed)).Counter("memcached_get_flushed_total", "Gets that found a flushed item.")
	l.Uint("delete_misses", total(counter.DeleteMisses)).Command("delete", "miss")
	l.Uint("delete_hits", total(counter.DeleteHits)).Command("delete", "hit")
	l.Uint("incr_misses", total(counter.IncrMisses)).Command("incr", "miss")
	l.Uint("incr_hits", total(counter.IncrHits)).Command("incr", "hit")
	l.Uint("decr_misses", total(counter.DecrMisses)).Command("decr", "miss")
	l.Uint("decr_hits", total(counter.DecrHits)).Command("decr", "hit")
	l.Uint("cas_misses", total(counter.CASMisses)).Command("cas", "miss")
	l.Uint("cas_hits", total(counter.CASHits)).Command("cas", "hit")
	l.Uint("cas_badval", total(counter.CASMismatches)).Command("cas", "badval")
	l.Uint("touch_hits", total(counter.TouchHits)).Command("touch", "hit")
	l.Uint("touch_misses", total(counter.TouchMisses)).Command("touch", "miss")
	l.Uint("store_too_large", total(counter.StoresTooLarge)).Counter("memcached_item_too_large_total", "Stores refused for their size.")
	l.Uint("store_no_memory", total(counter.StoresNoMemory)).Counter("memcached_item_no_memory_total", "Stores refused for want of memory.")
	// cmd_set includes the cas commands, which have samples of their own.
	l.MetricOnly(float64(total(counter.Stores))-float64(total(counter.CASHits, counter.CASMisses, counter.CASMismatches))).Command("set", "hit")
}

func memoryStats(l *stat.List, stats *store.Stats) {
	usage, total := stats.Usage, stats.Counts.Total
	l.Int("limit_maxbytes", stats.Size).Gauge("memcached_limit_bytes", "The size of the cache.")
	l.Int("bytes", usage.Bytes).Gauge("memcached_current_bytes", "Bytes of the items' headers, keys and values.")
	l.Int("curr_items", usage.Items).Gauge("memcached_current_items", "Items in the cache.")
	l.Uint("total_items", total(counter.ItemsStored)).Counter("memcached_items_total", "Items stored.")
	l.Uint("expired_unfetched", total(counter.ExpiredUnfetched)).Counter("memcached_items_expired_unfetched_total", "Expired items that were never read.")
	l.Uint("evicted_unfetched", total(counter.EvictedUnfetched)).Counter("memcached_items_evicted_unfetched_total", "Evicted items that were never read.")
	l.Uint("evicted_active", total(counter.EvictedActive)).Counter("memcached_items_evicted_active_total", "Evicted items that had been read lately.")
	l.Uint("evictions", total(counter.Evictions)).Counter("memcached_items_evicted_total", "Live items removed to make room.")
	l.Uint("reclaimed", total(counter.Reclaimed, counter.ItemsFlushed)).Counter("memcached_items_reclaimed_total", "Expired items freed to make room.")
	l.Uint("crawler_reclaimed", total(counter.CrawlerReclaimed)).Counter("memcached_lru_crawler_reclaimed_total", "Expired items freed by the crawler.")
	l.Uint("crawler_items_checked", total(counter.CrawlerChecked)).Counter("memcached_lru_crawler_items_checked_total", "Items that the crawler looked at.")
	l.Uint("lru_crawler_starts", total(counter.Crawls)).Counter("memcached_lru_crawler_starts_total", "Crawls that had items to look at.")
	l.Uint("lrutail_reflocked", total(counter.TailsPinned))
	l.Uint("moves_to_warm", total(counter.Promotions)).Counter("memcached_lru_crawler_moves_to_warm_total", "Items promoted to a main queue.")
	l.Uint("moves_within_lru", total(counter.SecondChances)).Counter("memcached_lru_crawler_moves_within_lru_total", "Further rounds given in a main queue.")
	l.Uint("direct_reclaims", total(counter.Evictions, counter.Reclaimed)).Counter("memcached_direct_reclaims_total", "Items that workers removed to make room.")
	l.Uint("slabs_moved", total(counter.PagesMoved)).Counter("memcached_slabs_moved_total", "Pages moved between classes.")
	l.Uint("slab_reassign_rescues", total(counter.ItemsMoved))
	l.Uint("slab_reassign_chunk_rescues", total(counter.PartsMoved))
	l.Uint("slab_reassign_busy_items", total(counter.MovesBlocked))
	l.Uint("items_replaced", total(counter.ItemsReplaced))
	l.Uint("items_deleted", total(counter.ItemsDeleted))
	l.Uint("items_expired", total(counter.ItemsExpired))
	l.Uint("items_flushed", total(counter.ItemsFlushed))
	l.Uint("items_dropped", total(counter.ItemsDropped)).Counter("warmcached_items_dropped_total", "Items dropped for damage, or for being over -I.")
	l.Uint("pins_refused", total(counter.PinsRefused))
	l.Int("hash_power_level", int64(max(bits.Len64(uint64(usage.IndexSlots))-1, 0)))
	l.Int("hash_bytes", usage.IndexBytes)
	l.Int("slab_global_page_pool", int64(usage.FreePages))
	l.Int("pinned_bytes", stats.PinnedBytes).Gauge("warmcached_pinned_bytes", "Cache held by values on their way to or from clients.")
	l.Bit("lru_crawler_running", stats.Crawling)
}

func (s *Server) invalidationStats(l *stat.List, stats *store.Stats) {
	l.Int("max_stale_remaining", int64(stats.MaxStaleLeft/time.Second)).
		Gauge("warmcached_max_stale_remaining_seconds", "Time until --max-stale has expired all items from before the start.")
	l.Uint("cmd_delete_prefix", s.counts.of(prefixDeletions)).Counter("warmcached_delete_prefix_total", "delete_prefix commands that were completed.")
	l.Uint("delete_prefix_items", s.counts.of(prefixDeletedItems)).Counter("warmcached_delete_prefix_items_total", "Items that delete_prefix removed.")
	l.Uint("delete_prefix_refused", s.counts.of(prefixRefusals)).
		Counter("warmcached_delete_prefix_refused_total", "delete_prefix commands refused because too many were waiting.")
}

func (s *Server) startStats(l *stat.List, stats *store.Stats) {
	start := stats.Origin
	l.Text("warmcached_version", version.Release)
	l.Text("event_loop", string(s.Loop))
	l.Text("start_kind", string(start.Kind))
	l.Text("start_reason", start.Reason)
	l.Int("start_items", stats.Usage.Inherited).Gauge("warmcached_start_items", "Items in the cache when this process opened it.")
	l.Int("start_downtime", int64(start.Downtime/time.Second)).Gauge("warmcached_start_downtime_seconds", "How long no server had run on the cache.")
	l.Int("shards", int64(stats.Shards)).Gauge("warmcached_shards", "Shards in the cache.")
	l.Int("recovery_shards_done", int64(stats.ShardsVerified)).Gauge("warmcached_recovery_shards_done", "Shards that have had the recovery pass.")
	l.Int("recovery_items_lost", stats.Recovery.Lost).Counter("warmcached_recovery_items_lost_total", "Items dropped for damage.")
	l.Int("recovery_damage", stats.Recovery.Damage).Counter("warmcached_recovery_damage_total", "Faults that no kill explains.")
	l.Int("recovery_leftovers", stats.Recovery.Leftovers)
	l.Text("warmcached_commit", version.Commit())
	l.Info("warmcached_build_info", "The release, its commit, and the event loop in use.",
		stat.Labels{"version": version.Release, "commit": version.Commit(), "event_loop": string(s.Loop)})
	l.Info("warmcached_start_info", "How this process started: new, warm, recovered or cold.", stat.Labels{"kind": string(start.Kind), "reason": start.Reason})
}

// persistStats has only load_pending if nothing is saved, so that a readiness probe can always read that.
func (s *Server) persistStats(l *stat.List, p *persist.Stats) {
	var pending int64
	if p != nil {
		pending = p.LoadPending
	}
	l.Int("load_pending", pending).Gauge("warmcached_load_pending_items", "Saved items still to read; 0 once the load is over.")
	if p == nil {
		return
	}
	l.Int("load_items", p.Loaded).Counter("warmcached_load_items_total", "Saved items that were loaded.")
	l.Int("load_items_skipped", p.LoadSkipped).Counter("warmcached_load_items_skipped_total", "Saved items that had expired, had been touched by a client, or found no room.")
	l.Int("load_items_lost", p.LoadLost).Counter("warmcached_load_items_lost_total", "Saved items lost to damage.")
	l.Seconds("load_seconds", p.LoadTime).Gauge("warmcached_load_duration_seconds", "How long the load took.")
	l.Int("save_pending", p.SavePending).Gauge("warmcached_save_pending_shards", "Shards still to write in a save or a compaction.")
	l.Int("saves", p.Saves).Counter("warmcached_saves_total", "Writes of the whole cache: saves and compactions.")
	l.Seconds("save_seconds", p.SaveTime).Gauge("warmcached_save_duration_seconds", "How long the last of those took.")
	if s.Config.Checkpoint > 0 {
		l.Int("checkpoints", p.Checkpoints).Counter("warmcached_checkpoints_total", "Checkpoints that had changes to write.")
		l.Seconds("checkpoint_age", p.CheckpointAge).Gauge("warmcached_checkpoint_age_seconds", "Time since the persist folder was last up to date.")
	}
	l.Int("journal_syncs", p.Syncs).Counter("warmcached_journal_syncs_total", "Syncs of the journal.")
	l.Int("sync_waits", p.SyncWaits).Counter("warmcached_sync_waits_total", "Times that a connection's answers waited for a sync.")
	l.Seconds("sync_wait_seconds", p.SyncWaitTime).Counter("warmcached_sync_wait_seconds_total", "Time that they waited.")
	l.Text("persist_state", p.State.String())
	l.Bit("persist_current", p.State.Current()).Gauge("warmcached_persist_current", "1 if a start after a power loss would load the persist folder.")
	l.Int("persist_bytes", p.DiskBytes).Gauge("warmcached_persist_bytes", "Size of the saved items, as this process last wrote them.")
	l.Int("persist_errors", p.Errors).Counter("warmcached_persist_errors_total", "Failures and damage in the persist folder.")
	l.Bit("persist_failing", p.Failing).Gauge("warmcached_persist_failing", "1 while the disk takes no writes, and changes to saved keys get errors.")
	l.Uint("persist_refusals", s.counts.of(diskRefusals)).Counter("warmcached_persist_refusals_total", "Answers refused for that reason.")
}
