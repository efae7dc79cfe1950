package upkeep

import (
	"context"
	"time"

	"github.com/warmcached/warmcached/internal/cache/shard"
	"github.com/warmcached/warmcached/mmapstore"
)

// Warmup is what follows a start: mapping the whole file, and giving every shard the pass.
type Warmup struct {
	shards  *shard.Table
	threads *shard.Threads
	thread  *shard.Thread
}

// NewWarmup returns a Warmup with a thread of its own.
func NewWarmup(shards *shard.Table, threads *shard.Threads) *Warmup {
	return &Warmup{shards, threads, threads.New()}
}

func (w *Warmup) pacer() pacer { return pacer{serving: &w.threads.Serving, since: time.Now()} }

// Prefault maps the used part of the file, so that clients meet no page faults, and reports
// whether it finished. Its steps grow while they are quick, as they are on huge pages. It
// makes no pause during the time that a file of huge pages would need.
func (w *Warmup) Prefault(ctx context.Context) bool {
	const quick, longest = 500 * time.Microsecond, 64 * mmapstore.PrefaultUnit
	const hugePageBytesPerSecond = 50 << 30
	const headStart = 20 * time.Millisecond // for the first clients
	file, pace := w.shards.File, w.pacer()
	pace.since = pace.since.Add(time.Duration(float64(file.Size()) / hugePageBytesPerSecond * float64(time.Second)))
	for off, step := mmapstore.Offset(0), mmapstore.PrefaultUnit; int64(off) < file.Size(); {
		began := time.Now()
		file.Prefault(off, step)
		off += mmapstore.Offset(step)
		if time.Since(began) < quick {
			step = min(2*step, longest)
		} else {
			step = max(step/2, mmapstore.PrefaultUnit)
		}
		if !pace.pause(ctx) {
			return false
		}
	}
	return sleep(ctx, headStart)
}

// Verify gives the pass to each shard that has not had it, and logs the outcome.
func (w *Warmup) Verify(ctx context.Context) {
	if done, total := w.shards.Verified(); done == total {
		return
	}
	began, pace, recovery := time.Now(), w.pacer(), w.shards.Recovery
	for _, s := range w.shards.All() {
		if !s.Verified() {
			w.thread.Do(func() { recovery.Verify(w.thread, s) })
		}
		if !pace.pause(ctx) {
			return
		}
	}
	report := recovery.Report()
	recovery.Log.Info("recovery pass finished", "items_lost", report.Lost, "items_too_large", report.TooLarge,
		"damage", report.Damage, "leftovers", report.Leftovers, "took", time.Since(began).Round(time.Millisecond))
}
