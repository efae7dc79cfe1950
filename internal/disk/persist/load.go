package persist

import (
	"context"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/cache/transfer"
	"github.com/warmcached/warmcached/internal/disk/flash"
	"github.com/warmcached/warmcached/internal/disk/persist/folder"
	"github.com/warmcached/warmcached/internal/disk/persist/keyset"
	"github.com/warmcached/warmcached/internal/sys/fault"
)

// loader reads a snapshot: into the cache, into a filter of its keys, or both.
type loader struct {
	cache   *cache.Cache
	touched *touched       // nil to import nothing
	keys    *keyset.Filter // may be nil
	readers int
	offline bool
	log     *slog.Logger
	stats   *counters

	total int64
	done  atomic.Int64
}

// run reports whether every block was read. The keys of one that was not are unknown,
// and it may be readable at the next start.
func (l *loader) run(ctx context.Context, snapshot *folder.Snapshot) (report folder.Report, whole bool) {
	importers := make([]*transfer.Transfer, l.readers)
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	if l.touched != nil {
		for i := range importers {
			importers[i] = l.cache.NewTransfer()
		}
		l.log.Info("loading the saved cache", "items", l.total)
		defer l.showProgress()()
	}
	report, err := snapshot.Walk(ctx, len(importers), func(reader int, entries []transfer.Entry, stored int) {
		for i := 0; i < len(entries) && l.keys != nil; i++ {
			l.keys.Add(entries[i].Hash)
		}
		if l.touched == nil {
			return
		}
		loaded := l.importAll(importers[reader], entries)
		l.stats.loaded.Add(int64(loaded))
		l.stats.skipped.Add(int64(len(entries) - loaded))
		l.stats.loadPending.Store(max(l.total-l.done.Add(int64(stored)), 1))
		if l.touched.flushed(l.cache.File().Epoch()) && l.keys == nil {
			cancel()
		}
	})
	if err != nil {
		report.Lost = 0 // They were not looked for.
	}
	return report, err == nil && report.Lost == 0 && len(report.Damaged) == 0
}

// importAll returns how many of the entries it has added to the cache.
func (l *loader) importAll(importer *transfer.Transfer, entries []transfer.Entry) (imported int) {
	add := func() { fault.Guard(func() { imported = importer.Import(entries, l.admit) }) }
	if l.cache.Flash.Store() == nil {
		add()
		return imported
	}
	bytes := 0
	for i := range entries {
		bytes += len(entries[i].Value)
	}
	l.cache.Flash.WithRoom(bytes, add) // What a smaller memory has no room for goes to flash.
	return imported
}

// admit is called under the lock of the entry's shard.
func (l *loader) admit(e *transfer.Entry) bool {
	if l.touched.has(e.Hash, e.Key) || l.touched.flushed(l.cache.File().Epoch()) {
		return false
	}
	if !e.OnFlash() {
		return true
	}
	// A tool that lacks the flash files keeps the pointers, for the server that has them.
	tier := l.cache.Flash
	if keepsAll := l.offline && tier.Store() == nil; !keepsAll && !tier.Holds(flash.ParsePointer(e.Value, len(e.Key))) {
		return false
	}
	tier.AllowStubs()
	return true
}

// Load reads a save into an empty cache that is not serving, and leaves the folder as it is.
func Load(ctx context.Context, c *cache.Cache, f *folder.Folder) (folder.Report, error) {
	snapshot, err := f.OpenSnapshot(f.Manifest())
	if err != nil {
		return folder.Report{}, err
	}
	defer snapshot.Close()
	l := &loader{
		cache: c, touched: &touched{keys: keyset.NewSet(0), epoch: c.File().Epoch()}, readers: limitsFor(c.Size()).importers,
		offline: true, log: slog.New(slog.DiscardHandler), stats: new(counters),
	}
	report, _ := l.run(ctx, snapshot)
	return report, ctx.Err()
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
