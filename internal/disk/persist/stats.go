package persist

import (
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/warmcached/warmcached/internal/disk/persist/folder"
)

// Stats are a saver's figures since it was started.
type Stats struct {
	State folder.State // of the manifest; zero until it has been written

	LoadPending int64 // items still to read; above zero until the load is over
	Loaded      int64
	LoadSkipped int64 // expired, changed meanwhile, or without room
	LoadLost    int64 // to damage
	LoadTime    time.Duration

	SavePending int64 // shards still to write, of a save or a compaction
	Saves       int64 // those that were completed
	SaveTime    time.Duration

	Checkpoints   int64
	CheckpointAge time.Duration // since the disk was last up to date; zero without checkpoints
	DiskBytes     int64         // of the items file

	Syncs        int64 // of the journal
	SyncWaits    int64 // answers that were held
	SyncWaitTime time.Duration

	Errors  int64
	Failing bool // changes to saved keys get errors
}

type counters struct {
	state                                   atomic.Uint32
	loadPending, loaded, skipped, lost      atomic.Int64
	savePending, saves, checkpoints, syncs  atomic.Int64
	loadNanos, saveNanos, diskBytes, errors atomic.Int64
	upToDate                                atomic.Pointer[time.Time]
}

func (c *counters) fault(log *slog.Logger, what string, err error) {
	c.errors.Add(1)
	log.Error(what, "error", err)
}

func (c *counters) saved(took time.Duration) {
	c.saves.Add(1)
	c.saveNanos.Store(int64(took))
}

// Stats returns the saver's figures. It never waits for the disk.
func (s *Saver) Stats() Stats {
	c := &s.stats
	stats := Stats{
		State:       folder.State(c.state.Load()),
		LoadPending: c.loadPending.Load(), Loaded: c.loaded.Load(), LoadSkipped: c.skipped.Load(), LoadLost: c.lost.Load(),
		LoadTime:    time.Duration(c.loadNanos.Load()),
		SavePending: c.savePending.Load(), Saves: c.saves.Load(), SaveTime: time.Duration(c.saveNanos.Load()),
		Checkpoints: c.checkpoints.Load(), DiskBytes: c.diskBytes.Load(), Syncs: c.syncs.Load(),
		Errors: c.errors.Load(), Failing: s.gate.Failing(),
	}
	if since := c.upToDate.Load(); since != nil {
		stats.CheckpointAge = max(0, s.run.Clock().Sub(*since))
	}
	s.gate.mu.Lock()
	defer s.gate.mu.Unlock()
	stats.SyncWaits, stats.SyncWaitTime = s.gate.waits, s.gate.waited
	return stats
}
