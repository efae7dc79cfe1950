package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"time"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/disk/flash"
	"github.com/warmcached/warmcached/internal/disk/persist"
	"github.com/warmcached/warmcached/internal/server/config"
	"github.com/warmcached/warmcached/internal/store"
	"github.com/warmcached/warmcached/internal/sys/process"
	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/mmapstore"
)

// lockWait is how long another process may keep a file, unless it is a server that is stopping.
const lockWait = 3 * time.Second

// storeOptions turns the flags into the store's options. It creates the folder of the default
// file, except for --check-config.
func storeOptions(cfg *config.Config, log *logger) (store.Options, error) {
	const readsPerThread = 8
	options := store.Options{
		Role: store.Server,
		Cache: cache.Config{
			Path: cfg.MemoryFile, Size: cfg.MemoryBytes, MaxValueLen: cfg.MaxItemBytes, MinSpace: cfg.MinItemSpace, Factor: cfg.GrowthFactor,
			NoEvictions: cfg.DisableEvictions, NoCAS: cfg.DisableCAS, MaxDowntime: cfg.MaxDowntime, LockWait: lockWait, Log: log.Logger,
			Preallocate: cfg.Preallocate,
		},
		MaxStale: cfg.MaxStale, Ephemeral: cfg.Ephemeral, Listener: cfg.CacheName, LockMemory: cfg.LockMemory,
		PersistDir: cfg.PersistDir, UnusedDir: cfg.UnusedPersistDir, StateDir: store.StateDir(),
		Save:  persist.Options{Checkpoint: cfg.Checkpoint, Window: cfg.CheckpointWindow},
		Flash: flash.Options{Files: cfg.Flash.Files, SegmentLen: cfg.Flash.SegmentBytes, Readers: readsPerThread * cfg.Flash.Threads},
	}
	if cfg.FlatLRU {
		options.Cache.Policy = lru.Flat
	}
	if cfg.MemoryFile != "" || cfg.CacheName == "" {
		return options, nil
	}
	options.NamedByListener = true
	if cfg.Ephemeral && !saves(cfg) { // A save can make the stop long, and then the mark of that needs the folder.
		options.Cache.Path = process.UnusedCacheFile(os.Geteuid(), cfg.CacheName)
		return options, nil
	}
	defaultFile := process.DefaultCacheFile
	if cfg.CheckConfig {
		defaultFile = process.CheckDefaultCacheFile
	}
	var err error
	options.DefaultFile = true
	options.Cache.Path, err = defaultFile(os.Geteuid(), cfg.CacheName)
	switch {
	case err == nil || cfg.Ephemeral:
	case errors.Is(err, process.ErrUnsafeFolder):
		return options, err
	default:
		options.Ephemeral = true
		log.notice(noFileNotice(cfg, err.Error()))
	}
	return options, nil
}

func saves(cfg *config.Config) bool { return cfg.PersistDir != "" || len(cfg.Flash.Files) > 0 }

func noFileNotice(cfg *config.Config, cause string) string {
	effect := "the cache will not outlast this process"
	if saves(cfg) {
		effect = "every start loads the save, and there can be no takeover"
	}
	return "running without a file, so " + effect + ": " + cause
}

// withRemedy adds to an error of the store what a server's operator can do about it.
func withRemedy(err error) error {
	switch {
	case errors.Is(err, mmapstore.ErrForeign):
		return fmt.Errorf("%w: remove it, or use another path", err)
	case errors.Is(err, store.ErrMemory):
		return fmt.Errorf("%w: lower -m, or allow more memory", err)
	}
	return err
}

func exitForFault(log *slog.Logger, path string) {
	log.Error("a page of the cache file cannot be read or written, so the server ends", "file", path,
		"cause", "its disk has failed (see the kernel's log), its filesystem is full, or another program has cut it short",
		"remedy", "if this comes again at the next start, remove the file or use another path")
	os.Exit(exitFailure)
}

func tuneCache(s *store.Store, cfg *config.Config) {
	s.Tune(func(t *store.Tuning) {
		t.Automove, t.Flash = cfg.SlabAutomove, cfg.Flash.Settings
		t.Crawler.Disabled, t.Crawler.Sleep, t.Crawler.ToCrawl = !cfg.Crawler, cfg.CrawlerSleep, cfg.CrawlerToCrawl
		if !cfg.SlabReassign {
			t.Automove = 0
		}
	})
}

// beginStop saves the cache while it serves. It returns the function that finishes the save once
// it has stopped.
func beginStop(s *store.Store, log *logger) (finish func()) {
	saver, began := s.Saver(), time.Now()
	if saver == nil {
		s.BeginStop()
		return func() {}
	}
	log.Info("saving", "folder", saver.Path())
	ctx, cancel := context.WithCancel(context.Background())
	go reportSaving(ctx, saver, log)
	s.BeginStop()
	return func() {
		defer cancel()
		if err := s.FinishSave(); err != nil {
			log.Error("the cache was not saved whole", "error", err)
			return
		}
		log.Info("saved", "mb", saver.Stats().DiskBytes>>20, "took", time.Since(began).Round(time.Millisecond))
	}
}

// reportSaving logs the progress of a save, and asks systemd for time for as long as there is some.
func reportSaving(ctx context.Context, saver *persist.Saver, log *logger) {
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
		now := saver.Stats()
		if now.SavePending != last.SavePending || now.LoadPending != last.LoadPending {
			log.warnIf("cannot notify systemd", process.NotifyStillStopping(extension))
		}
		if now.SavePending > 0 {
			log.Info("saving", "shards_left", now.SavePending)
		}
		last = now
	}
}
