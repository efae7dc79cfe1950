package server

import (
	"fmt"
	"time"

	"github.com/warmcached/warmcached/internal/cache"
)

// Origin returns how the cache came by its items.
func (s *Server) Origin() cache.Start { return s.Store.Origin() }

func (l *statList) seconds(name string, d time.Duration) {
	l.text(name, fmt.Sprintf("%.6f", d.Seconds()))
}

func (s *Server) persistStats(stats *statList) {
	if s.Store.Saver() == nil {
		stats.int("load_pending", 0)
		return
	}
	p := s.Store.Saver().Stats()
	stats.int("load_pending", p.LoadPending)
	stats.int("load_items", p.Loaded)
	stats.int("load_items_skipped", p.LoadSkipped)
	stats.int("load_items_lost", p.LoadLost)
	stats.seconds("load_seconds", p.LoadTime)
	stats.int("save_pending", p.SavePending)
	stats.int("saves", p.Saves)
	stats.seconds("save_seconds", p.SaveTime)
	if s.Config.Checkpoint > 0 {
		stats.int("checkpoints", p.Checkpoints)
		stats.seconds("checkpoint_age", p.CheckpointAge)
	}
	stats.int("journal_syncs", p.Syncs)
	stats.int("sync_waits", p.SyncWaits)
	stats.seconds("sync_wait_seconds", p.SyncWaitTime)
	stats.text("persist_state", p.State.String())
	stats.bit("persist_current", p.State.Current())
	stats.int("persist_bytes", p.DiskBytes)
	stats.int("persist_errors", p.Errors)
	stats.bit("persist_failing", p.Failing)
	stats.uint("persist_refusals", s.counts.of(diskRefusals))
}
