package server

import (
	"fmt"
	"math/bits"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/warmcached/warmcached/internal/cache/counter"
	"github.com/warmcached/warmcached/internal/version"
)

// counterStat is a stat that is a sum of the cache's counters.
type counterStat struct {
	name     string
	counters []counter.ID
}

func counted(name string, counters ...counter.ID) counterStat { return counterStat{name, counters} }

var commandStats = []counterStat{
	counted("cmd_get", counter.GetHits, counter.GetMisses),
	counted("cmd_set", counter.Stores),
	counted("cmd_flush", counter.Flushes),
	counted("cmd_touch", counter.TouchHits, counter.TouchMisses),
	counted("get_hits", counter.GetHits),
	counted("get_misses", counter.GetMisses),
	counted("get_expired", counter.GetExpired),
	counted("get_flushed", counter.GetFlushed),
	counted("delete_misses", counter.DeleteMisses),
	counted("delete_hits", counter.DeleteHits),
	counted("incr_misses", counter.IncrMisses),
	counted("incr_hits", counter.IncrHits),
	counted("decr_misses", counter.DecrMisses),
	counted("decr_hits", counter.DecrHits),
	counted("cas_misses", counter.CASMisses),
	counted("cas_hits", counter.CASHits),
	counted("cas_badval", counter.CASMismatches),
	counted("touch_hits", counter.TouchHits),
	counted("touch_misses", counter.TouchMisses),
	counted("store_too_large", counter.StoresTooLarge),
	counted("store_no_memory", counter.StoresNoMemory),
}

var storageStats = []counterStat{
	counted("total_items", counter.ItemsStored),
	counted("expired_unfetched", counter.ExpiredUnfetched),
	counted("evicted_unfetched", counter.EvictedUnfetched),
	counted("evicted_active", counter.EvictedActive),
	counted("evictions", counter.Evictions),
	counted("reclaimed", counter.Reclaimed, counter.ItemsFlushed),
	counted("crawler_reclaimed", counter.CrawlerReclaimed),
	counted("crawler_items_checked", counter.CrawlerChecked),
	counted("lru_crawler_starts", counter.Crawls),
	counted("lrutail_reflocked", counter.TailsPinned),
	counted("moves_to_warm", counter.Promotions),
	counted("moves_within_lru", counter.SecondChances),
	counted("direct_reclaims", counter.Evictions, counter.Reclaimed),
	counted("slabs_moved", counter.PagesMoved),
	counted("slab_reassign_rescues", counter.ItemsMoved),
	counted("slab_reassign_chunk_rescues", counter.PartsMoved),
	counted("slab_reassign_busy_items", counter.MovesBlocked),
	counted("items_replaced", counter.ItemsReplaced),
	counted("items_deleted", counter.ItemsDeleted),
	counted("items_expired", counter.ItemsExpired),
	counted("items_flushed", counter.ItemsFlushed),
	counted("items_dropped", counter.ItemsDropped),
	counted("pins_refused", counter.PinsRefused),
}

var eventStats = [...]struct {
	name  string
	event event
}{
	{"total_connections", totalConnections},
	{"rejected_connections", rejectedConnections},
	{"listen_disabled_num", acceptPauses},
	{"time_in_listen_disabled_us", acceptPauseMicros},
	{"read_buf_oom", bufferRefusals},
	{"cmd_meta", inspections},
	{"auth_cmds", authCommands},
	{"auth_errors", authErrors},
	{"idle_kicks", idleKicks},
	{"stall_kicks", stallKicks},
	{"log_worker_written", watchLinesWritten},
	{"log_watcher_skipped", watchLinesSkipped},
	{"log_watcher_sent", watchLinesSent},
}

func (l *statList) totals(counters *counter.Counts, stats []counterStat) {
	for _, stat := range stats {
		var sum uint64
		for _, id := range stat.counters {
			sum += counters.Total(id)
		}
		l.uint(stat.name, sum)
	}
}

func (s *Server) generalStats(stats *statList) {
	usage := s.Cache.Usage(false) // First: it may count the items of a flush.
	counters := s.Cache.Counters()
	s.processStats(stats)
	s.connectionStats(stats)
	stats.totals(counters, commandStats)
	stats.int("limit_maxbytes", s.Cache.Size())
	stats.int("bytes", usage.Bytes)
	stats.int("curr_items", usage.Items)
	stats.totals(counters, storageStats)
	stats.int("hash_power_level", int64(max(bits.Len64(uint64(usage.IndexSlots))-1, 0)))
	stats.int("hash_bytes", usage.IndexBytes)
	stats.int("slab_global_page_pool", int64(usage.FreePages))
	stats.int("pinned_bytes", s.Cache.Pins.Bytes())
	_, crawling := s.Cache.Crawler.Settings()
	stats.bit("lru_crawler_running", crawling)

	start, report := s.Origin(), s.Cache.Shards.Recovery.Report()
	verified, shards := s.Cache.Shards.Verified()
	stats.text("warmcached_version", version.Release)
	stats.text("event_loop", string(s.Loop))
	stats.text("start_kind", string(start.Kind))
	stats.text("start_reason", start.Reason)
	stats.int("start_items", usage.Inherited)
	stats.int("start_downtime", int64(start.Downtime/time.Second))
	stats.int("shards", int64(shards))
	stats.int("recovery_shards_done", int64(verified))
	stats.int("recovery_items_lost", report.Lost)
	stats.int("recovery_damage", report.Damage)
	stats.int("recovery_leftovers", report.Leftovers)
	s.persistStats(stats)
	flashStats(stats, s.Cache.Flash, usage, counters)
}

func (s *Server) processStats(stats *statList) {
	now := s.Clock()
	var usage unix.Rusage
	_ = unix.Getrusage(unix.RUSAGE_SELF, &usage) // It fails only for bad arguments.
	stats.int("pid", int64(os.Getpid()))
	stats.int("uptime", int64(now.Sub(s.started)/time.Second))
	stats.int("time", now.Unix())
	stats.text("version", version.Memcached)
	stats.int("pointer_size", bits.UintSize)
	stats.text("rusage_user", fmt.Sprintf("%d.%06d", usage.Utime.Sec, usage.Utime.Usec))
	stats.text("rusage_system", fmt.Sprintf("%d.%06d", usage.Stime.Sec, usage.Stime.Usec))
	stats.int("threads", int64(len(s.workers)))
}

func (s *Server) connectionStats(stats *statList) {
	var read, written, yields uint64
	for _, w := range s.workers {
		read, written = read+w.traffic.Read.Load(), written+w.traffic.Written.Load()
		w.cache.Inspect(func() { yields += w.yields })
	}
	stats.int("max_connections", int64(s.Config.MaxConns))
	stats.int("curr_connections", s.counts.open.Load())
	stats.int("connection_structures", s.counts.open.Load()+int64(len(s.listeners)))
	stats.bit("accepting_conns", s.counts.paused.Load() == 0)
	stats.int("read_buf_bytes", s.meter.Buffered.Load())
	stats.uint("bytes_read", read)
	stats.uint("bytes_written", written)
	stats.uint("conn_yields", yields)
	for _, stat := range eventStats {
		stats.uint(stat.name, s.counts.of(stat.event))
	}
	stats.int("log_watchers", int64(s.observer.watchers.count()))
	if s.Certs != nil {
		if s.Config.TLS.SessionCache {
			stats.uint("ssl_new_sessions", s.counts.of(newTLSSessions))
		}
		stats.uint("ssl_handshake_errors", s.counts.of(handshakeErrors))
		stats.int("time_since_server_cert_refresh", int64(s.Clock().Sub(s.Certs.LoadedAt())/time.Second))
	}
}
