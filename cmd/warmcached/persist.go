package main

import (
	"context"
	"os"
	"time"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/disk"
	"github.com/warmcached/warmcached/internal/persist"
	"github.com/warmcached/warmcached/internal/process"
)

func (a *app) persistOptions() persist.Options {
	cfg := &a.config
	return persist.Options{
		Dir: cfg.PersistDir, MemoryFile: a.cachePath, Checkpoint: cfg.Checkpoint, Window: cfg.CheckpointWindow,
		MaxDowntime: cfg.MaxDowntime, LockWait: lockWait, Log: a.log, Flash: a.flash,
	}
}

// openPersist comes before the cache is opened, so that a folder which is refused
// changes nothing. During a takeover the old server still has the folder.
func (a *app) openPersist() (err error) {
	switch {
	case !a.persistOptions().Saves():
	case a.predecessor != nil:
		err = persist.CheckForTakeover(a.persistOptions())
	default:
		a.persist, err = persist.Open(a.persistOptions())
	}
	return err
}

// attachPersist comes just before the cache serves.
func (a *app) attachPersist(attach func(*persist.Store, persist.Engine)) {
	a.attachFlash()
	if a.persistOptions().Saves() && a.persist == nil {
		var err error
		a.persist, err = persist.Open(a.persistOptions())
		if err != nil { // After a takeover, no folder is better than no server.
			a.log.Error("the cache will not be saved", "error", err)
		}
	}
	a.server.Persist = a.persist
	if a.persist != nil {
		attach(a.persist, persist.EngineOf(a.cache))
		return
	}
	dir, err := persist.Bypass(disk.OS{}, a.cachePath)
	a.warn("running without --persist", err)
	if dir != "" {
		a.log.Warn("running without --persist or -o ext_path, so the cache saved earlier is removed: it would go out of date", "folder", dir)
	}
}

// removeUnloadedFile follows a start that failed. A file that it left valid and empty
// would win over the saved cache at the next.
func (a *app) removeUnloadedFile() {
	kind := a.cache.Start().Kind
	if a.persist != nil && a.cachePath != "" && (kind == cache.StartNew || kind == cache.StartCold) {
		a.warn("cannot remove the empty cache file", os.Remove(a.cachePath))
	}
}

// finishLoading puts a takeover off for a load, while clients are still served. The
// successor can go on with a load only if few keys have been touched.
func (a *app) finishLoading() {
	if a.persist != nil {
		ctx, cancel := context.WithTimeout(context.Background(), 30*time.Second)
		defer cancel()
		a.warn("handing over before the load is finished", a.persist.WaitLoaded(ctx))
	}
}

// releasePersist lets go of the folder without saving, and of the flash files.
func (a *app) releasePersist(release func(*persist.Store) error) {
	if a.persist != nil {
		a.warn("cannot release the persist folder", release(a.persist))
		a.persist = nil
	}
	a.closeFlash()
}

// save writes the cache while it serves, and returns the function that finishes the save
// once it has stopped.
func (a *app) save() (finish func()) {
	if a.persist == nil {
		return func() {}
	}
	began := time.Now()
	a.log.Info("saving", "folder", a.persist.Dir())
	ctx, cancel := context.WithCancel(context.Background())
	go a.reportSaving(ctx, a.persist)
	a.persist.Save()
	return func() {
		defer cancel()
		if err := a.persist.Close(); err != nil {
			a.log.Error("the cache was not saved whole", "error", err)
			return
		}
		a.log.Info("saved", "mb", a.persist.Stats().DiskBytes>>20, "took", time.Since(began).Round(time.Millisecond))
	}
}

// reportSaving logs the progress of a save, and asks systemd for time for as long as there is some.
func (a *app) reportSaving(ctx context.Context, store *persist.Store) {
	const extension = time.Minute
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	var last persist.Stats
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		now := store.Stats()
		if now.SavePending != last.SavePending || now.LoadPending != last.LoadPending {
			a.warn("cannot notify systemd", process.NotifyStillStopping(extension))
		}
		if now.SavePending > 0 {
			a.log.Info("saving", "shards_left", now.SavePending)
		}
		last = now
	}
}
