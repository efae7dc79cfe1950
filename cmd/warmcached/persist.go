package main

import (
	"context"
	"os"
	"time"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/disk"
	"github.com/warmcached/warmcached/internal/disk/persist"
	"github.com/warmcached/warmcached/internal/sys/process"
)

func (d *disks) persistOptions() persist.Options {
	cfg := d.config
	return persist.Options{
		Dir: cfg.PersistDir, MemoryFile: *d.cachePath, Checkpoint: cfg.Checkpoint, Window: cfg.CheckpointWindow,
		MaxDowntime: cfg.MaxDowntime, LockWait: lockWait, Log: d.log, Flash: d.flash,
	}
}

func (d *disks) openPersist(takeover bool) (err error) {
	switch {
	case !d.persistOptions().Saves():
	case takeover:
		err = persist.CheckForTakeover(d.persistOptions())
	default:
		d.persist, err = persist.Open(d.persistOptions())
	}
	return err
}

func (d *disks) attachPersist(attach func(*persist.Store, persist.Engine)) {
	if d.persistOptions().Saves() && d.persist == nil {
		var err error
		d.persist, err = persist.Open(d.persistOptions())
		if err != nil { // After a takeover, no folder is better than no server.
			d.log.Error("the cache will not be saved", "error", err)
		}
	}
	if d.persist != nil {
		attach(d.persist, persist.EngineOf(d.cache))
		return
	}
	dir, err := persist.Bypass(disk.OS{}, *d.cachePath)
	warn(d.log, "running without --persist", err)
	if dir != "" {
		d.log.Warn("running without --persist or -o ext_path, so the cache saved earlier is removed: it would go out of date", "folder", dir)
	}
}

// removeUnloadedFile follows a start that failed. A file that it left valid and empty
// would win over the saved cache at the next.
func (d *disks) removeUnloadedFile(kind cache.StartKind) {
	if d.persist != nil && *d.cachePath != "" && (kind == cache.StartNew || kind == cache.StartCold) {
		warn(d.log, "cannot remove the empty cache file", os.Remove(*d.cachePath))
	}
}

// finishLoading puts a takeover off for a load, while clients are still served. The
// successor can go on with a load only if few keys have been touched.
func (d *disks) finishLoading() {
	if d.persist != nil {
		ctx, cancel := context.WithTimeout(context.Background(), 30*time.Second)
		defer cancel()
		warn(d.log, "handing over before the load is finished", d.persist.WaitLoaded(ctx))
	}
}

// save writes the cache while it serves, and returns the function that finishes the save
// once it has stopped.
func (d *disks) save() (finish func()) {
	if d.persist == nil {
		return func() {}
	}
	began := time.Now()
	d.log.Info("saving", "folder", d.persist.Dir())
	ctx, cancel := context.WithCancel(context.Background())
	go d.reportSaving(ctx, d.persist)
	d.persist.Save()
	return func() {
		defer cancel()
		if err := d.persist.Close(); err != nil {
			d.log.Error("the cache was not saved whole", "error", err)
			return
		}
		d.log.Info("saved", "mb", d.persist.Stats().DiskBytes>>20, "took", time.Since(began).Round(time.Millisecond))
	}
}

// reportSaving logs the progress of a save, and asks systemd for time for as long as there is some.
func (d *disks) reportSaving(ctx context.Context, store *persist.Store) {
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
			warn(d.log, "cannot notify systemd", process.NotifyStillStopping(extension))
		}
		if now.SavePending > 0 {
			d.log.Info("saving", "shards_left", now.SavePending)
		}
		last = now
	}
}
