package server

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/warmcached/warmcached/internal/server/config"
	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/slabs"
)

func (s *Server) settingsStats(stats *statList) {
	c, classes, super := &s.Config, s.Cache.Classes(), s.Cache.File().Superblock()
	crawler, _ := s.Cache.Crawler.Settings()
	segmented := s.Cache.Policy.Kind() != lru.Flat
	protocol := string(c.Protocol)
	if c.Protocol == config.ProtocolAuto {
		protocol = "auto-negotiate"
	}
	stats.int("maxbytes", s.Cache.Size())
	stats.int("maxconns", int64(c.MaxConns))
	stats.int("tcpport", int64(c.Port))
	stats.int("udpport", int64(c.UDPPort))
	stats.text("inter", cmp.Or(c.Interfaces, "NULL"))
	stats.int("verbosity", int64(s.observer.verbosity.Load()))
	stats.text("evictions", map[bool]string{false: "on", true: "off"}[c.DisableEvictions])
	stats.text("domain_socket", cmp.Or(c.UnixSocket, "NULL"))
	stats.text("umask", strconv.FormatUint(uint64(c.UnixMask), 8))
	stats.yesNo("shutdown_command", c.EnableShutdown)
	stats.text("growth_factor", fmt.Sprintf("%.2f", cmp.Or(super.Factor, slabs.DefaultFactor)))
	stats.int("chunk_size", int64(cmp.Or(int(super.MinSpace), classes.Size(1)-slabs.Overhead)))
	stats.int("num_threads", int64(c.Threads))
	stats.text("stat_key_prefix", string(c.PrefixDelimiter))
	stats.yesNo("detail_enabled", s.observer.detail.enabled.Load())
	stats.int("reqs_per_event", int64(c.RequestsPerEvent))
	stats.yesNo("cas_enabled", !c.DisableCAS)
	stats.int("tcp_backlog", int64(c.Backlog))
	stats.text("binding_protocol", protocol)
	stats.yesNo("auth_enabled_sasl", c.SASL)
	stats.text("auth_enabled_ascii", cmp.Or(c.AuthFile, "no"))
	stats.int("item_size_max", int64(s.Cache.MaxValueLen()))
	stats.yesNo("maxconns_fast", c.MaxConnsFast)
	stats.yesNo("slab_reassign", c.SlabReassign)
	stats.int("slab_automove", int64(s.Cache.Room.Automove()))
	stats.int("slab_chunk_max", slabs.MaxChunkSize)
	stats.yesNo("lru_crawler", !crawler.Disabled)
	stats.int("lru_crawler_sleep", crawler.Sleep.Microseconds())
	stats.int("lru_crawler_tocrawl", int64(crawler.ToCrawl))
	stats.yesNo("flush_enabled", !c.DisableFlushAll)
	stats.yesNo("dump_enabled", !c.DisableDumping)
	stats.text("hash_algorithm", "xxh3")
	stats.yesNo("lru_maintainer_thread", false) // Workers do that work as they evict.
	stats.yesNo("lru_segmented", segmented)
	stats.yesNo("temp_lru", false)
	stats.int("idle_timeout", int64(c.IdleTimeout/time.Second))
	stats.int("watcher_logbuf_size", int64(c.WatcherBufferBytes))
	stats.int("read_buf_mem_limit", s.meter.BufferLimit)
	stats.yesNo("track_sizes", c.TrackSizes)
	for _, setting := range c.TLS.Settings() {
		stats.text(setting.Name, setting.Value)
	}
	stats.text("memory_file", cmp.Or(s.Cache.Path(), "NULL"))
	stats.int("client_flags_size", 4)
	stats.int("max_downtime", int64(c.MaxDowntime/time.Second))
	stats.text("persist", cmp.Or(c.PersistDir, "NULL"))
	stats.seconds("checkpoint", c.Checkpoint)
	stats.seconds("checkpoint_window", c.CheckpointWindow)
	flashSettings(stats, s.Cache.Flash)
}

func (s *Server) connStats(stats *statList) {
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
		stats.text(prefix+"addr", e.addr)
		if e.listener != "" {
			stats.text(prefix+"listen_addr", e.listener)
		}
		stats.text(prefix+"state", e.state)
		if e.listener != "" {
			stats.int(prefix+"secs_since_last_cmd", e.idle)
		}
	}
}
