package server

import (
	"cmp"
	"slices"
	"strconv"
	"time"

	"github.com/warmcached/warmcached/internal/server/config"
	"github.com/warmcached/warmcached/internal/server/stat"
	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/slabs"
)

func (s *Server) settingsStats(l *stat.List) {
	c, settings := &s.Config, s.Store.Settings()
	protocol := string(c.Protocol)
	if c.Protocol == config.ProtocolAuto {
		protocol = "auto-negotiate"
	}
	l.Int("maxbytes", settings.Size)
	l.Int("maxconns", int64(c.MaxConns))
	l.Int("tcpport", int64(c.Port))
	l.Int("udpport", int64(c.UDPPort))
	l.Text("inter", cmp.Or(c.Interfaces, "NULL"))
	l.Int("verbosity", int64(s.observer.verbosity.Load()))
	l.Text("evictions", map[bool]string{false: "on", true: "off"}[c.DisableEvictions])
	l.Text("domain_socket", cmp.Or(c.UnixSocket, "NULL"))
	l.Text("umask", strconv.FormatUint(uint64(c.UnixMask), 8))
	l.YesNo("shutdown_command", c.EnableShutdown)
	l.Float("growth_factor", settings.Factor, 2)
	l.Int("chunk_size", int64(settings.MinSpace))
	l.Int("num_threads", int64(c.Threads))
	l.Text("stat_key_prefix", string(c.PrefixDelimiter))
	l.YesNo("detail_enabled", s.observer.detail.enabled.Load())
	l.Int("reqs_per_event", int64(c.RequestsPerEvent))
	l.YesNo("cas_enabled", !c.DisableCAS)
	l.Int("tcp_backlog", int64(c.Backlog))
	l.Text("binding_protocol", protocol)
	l.YesNo("auth_enabled_sasl", c.SASL)
	l.Text("auth_enabled_ascii", cmp.Or(c.AuthFile, "no"))
	l.Int("item_size_max", int64(settings.MaxValueLen))
	l.YesNo("maxconns_fast", c.MaxConnsFast)
	l.YesNo("slab_reassign", c.SlabReassign)
	l.Int("slab_automove", int64(settings.Automove))
	l.Int("slab_chunk_max", slabs.MaxChunkSize)
	l.YesNo("lru_crawler", !settings.Crawler.Disabled).Gauge("memcached_lru_crawler_enabled", "1 if the crawler is on.")
	l.Int("lru_crawler_sleep", settings.Crawler.Sleep.Microseconds()).Gauge("memcached_lru_crawler_sleep", "The crawler's pause, in microseconds.")
	l.Int("lru_crawler_tocrawl", int64(settings.Crawler.ToCrawl)).Gauge("memcached_lru_crawler_to_crawl", "The crawler's limit for a shard, or 0.")
	l.YesNo("flush_enabled", !c.DisableFlushAll)
	l.YesNo("dump_enabled", !c.DisableDumping)
	l.Text("hash_algorithm", "xxh3")
	l.YesNo("lru_maintainer_thread", false).Gauge("memcached_lru_crawler_maintainer_thread", "0, since workers do that work as they evict.") // Workers do that work as they evict.
	l.YesNo("lru_segmented", settings.Policy != lru.Flat)
	l.YesNo("temp_lru", false)
	l.Int("idle_timeout", int64(c.IdleTimeout/time.Second))
	l.Int("watcher_logbuf_size", int64(c.WatcherBufferBytes))
	l.Int("read_buf_mem_limit", s.meter.BufferLimit)
	l.YesNo("track_sizes", c.TrackSizes)
	for _, setting := range c.TLS.Settings() {
		l.Text(setting.Name, setting.Value)
	}
	l.Text("memory_file", cmp.Or(settings.Path, "NULL"))
	l.Int("client_flags_size", 4)
	l.Int("max_downtime", int64(c.MaxDowntime/time.Second))
	l.Int("max_stale", int64(c.MaxStale/time.Second))
	l.Text("persist", cmp.Or(c.PersistDir, "NULL"))
	l.Seconds("checkpoint", c.Checkpoint)
	l.Seconds("checkpoint_window", c.CheckpointWindow)
	if settings.FlashSegmentLen != 0 {
		flashSettings(l, &settings)
	}
}

func (s *Server) connStats(l *stat.List) {
	type entry struct {
		fd                    int
		addr, listener, state string
		idle                  int64
	}
	var entries []entry
	for _, l := range s.listeners {
		entries = append(entries, entry{fd: l.FD(), addr: l.Address, state: "conn_listening"})
	}
	s.eachSession(func(c *session) {
		idle := int64(c.worker.cache.Time().Now - c.lastActive)
		entries = append(entries, entry{c.conn.FD(), c.peerAddress(), c.listener.Address, memcachedStates[c.activity()], idle})
	})
	slices.SortFunc(entries, func(a, b entry) int { return a.fd - b.fd })
	for _, e := range entries {
		prefix := strconv.Itoa(e.fd) + ":"
		l.Text(prefix+"addr", e.addr)
		if e.listener != "" {
			l.Text(prefix+"listen_addr", e.listener)
		}
		l.Text(prefix+"state", e.state)
		if e.listener != "" {
			l.Int(prefix+"secs_since_last_cmd", e.idle)
		}
	}
}
