package persist

import (
	"context"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/disk/persist/folder"
	"github.com/warmcached/warmcached/internal/disk/persist/keyset"
)

// loader reads a snapshot: into the cache, into a filter of its keys, or both.
type loader struct {
	engine  Engine
	touched *touched       // nil to import nothing
	keys    *keyset.Filter // may be nil
	readers int
	log     *slog.Logger
	stats   *counters

	total int64
	done  atomic.Int64
}

// run reports whether every block was read. The keys of one that was not are unknown,
// and it may be readable at the next start.
func (l *loader) run(ctx context.Context, snapshot *folder.Snapshot) (report folder.Report, whole bool) {
	importers := make([]Transfer, l.readers)
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	admit := func(h hash.Hash) bool { return !l.touched.keys.Has(h) && !l.touched.flushed(l.engine.Epoch()) }
	if l.touched != nil {
		for i := range importers {
			importers[i] = l.engine.NewTransfer()
		}
		l.log.Info("loading the saved cache", "items", l.total)
		defer l.showProgress()()
	}
	report, err := snapshot.Walk(ctx, len(importers), func(reader int, entries []folder.Entry, stored int) {
		for i := 0; i < len(entries) && l.keys != nil; i++ {
			l.keys.Add(entries[i].Hash)
		}
		if l.touched == nil {
			return
		}
		loaded := importers[reader].Import(entries, admit)
		l.stats.loaded.Add(int64(loaded))
		l.stats.skipped.Add(int64(len(entries) - loaded))
		l.stats.loadPending.Store(max(l.total-l.done.Add(int64(stored)), 1))
		if l.touched.flushed(l.engine.Epoch()) && l.keys == nil {
			cancel()
		}
	})
	if err != nil {
		report.Lost = 0 // They were not looked for.
	}
	return report, err == nil && report.Lost == 0 && len(report.Damaged) == 0
}

// showProgress logs every second until stop is called.
func (l *loader) showProgress() (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		for sleep(ctx, time.Second); ctx.Err() == nil; sleep(ctx, time.Second) {
			l.log.Info("loading", "percent", 100*l.done.Load()/max(l.total, 1), "items", l.stats.loaded.Load())
		}
	}()
	return func() {
		cancel()
		<-stopped
	}
}
