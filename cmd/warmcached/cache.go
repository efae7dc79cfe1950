package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/cache/tier"
	"github.com/warmcached/warmcached/internal/cache/upkeep"
	"github.com/warmcached/warmcached/internal/server"
	"github.com/warmcached/warmcached/internal/server/eventloop"
	"github.com/warmcached/warmcached/internal/sys/fault"
	"github.com/warmcached/warmcached/internal/sys/process"
	"github.com/warmcached/warmcached/internal/sys/sysmem"
	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/mmapstore"
)

const (
	// lockWait is how long a server that is stopping may keep the file.
	lockWait = 3 * time.Second
	// otherFiles covers what a successor has yet to open, apart from its loops: the
	// takeover socket, the pid file and the metrics' listeners.
	otherFiles = 8
)

func (a *app) findCacheFile() (err error) {
	a.cachePath = a.config.MemoryFile
	if a.cachePath != "" || a.config.Ephemeral {
		return nil
	}
	a.cachePath, err = process.DefaultCacheFile(os.Geteuid(), a.config.CacheName)
	if err != nil && !errors.Is(err, process.ErrUnsafeFolder) {
		a.runWithoutFile(err)
		return nil
	}
	return err
}

func (a *app) runWithoutFile(cause error) {
	a.cachePath = ""
	effect := "the cache will not outlast this process"
	if a.config.PersistDir != "" {
		effect = "every start loads the persist folder, and there can be no takeover"
	}
	a.notices = append(a.notices, "running without a file, so "+effect+": "+cause.Error())
}

// checkMemory refuses a cache that the kernel would kill the server for, without a
// word. A file on disk can be larger than memory, unless -k pins it there.
func (a *app) checkMemory() error {
	if a.cachePath != "" && !a.config.LockMemory && !sysmem.InMemory(a.cachePath) {
		return nil
	}
	size := a.cacheConfig().Size // The persist folder may have it.
	if size == 0 {
		size = storedSize(a.cachePath)
	}
	if err := sysmem.Read().Check(size); err != nil {
		return fmt.Errorf("%w: lower -m, or allow more memory", err)
	}
	return nil
}

// storedSize returns the size that the cache will have without -m.
func storedSize(path string) int64 {
	file, err := mmapstore.Open(path, mmapstore.Options{ReadOnly: true, Unlocked: true})
	if err != nil { // There is none, or opening it in earnest will say what is wrong.
		return cache.DefaultSize
	}
	defer file.Abandon() //nolint:errcheck // Nothing was written.
	return cache.SizeOf(file)
}

// openCache opens the cache, or inherits it with its connections.
func (a *app) openCache(ctx context.Context) (inherited []server.Connection, err error) {
	fault.Handle(a.exitForFault)
	if a.predecessor != nil {
		return a.inheritCache(ctx)
	}
	err = a.openOwnCache()
	if errors.Is(err, mmapstore.ErrForeign) {
		err = fmt.Errorf("%w: remove it, or use another path", err)
	}
	return nil, err
}

func (a *app) exitForFault() {
	a.log.Error("a page of the cache file cannot be read or written, so the server ends", "file", a.cachePath,
		"cause", "its disk has failed (see the kernel's log), its filesystem is full, or another program has cut it short",
		"remedy", "if this comes again at the next start, remove the file or use another path")
	os.Exit(exitFailure)
}

func (a *app) tuneCache() {
	cfg := &a.config
	a.cache.Room.SetAutomove(cfg.SlabAutomove)
	if !cfg.SlabReassign {
		a.cache.Room.SetAutomove(0)
	}
	a.cache.Flash.Tune(func(s *tier.Settings) { *s = cfg.Flash.Settings })
	a.cache.Crawler.Tune(func(c *upkeep.CrawlerSettings) {
		*c = upkeep.CrawlerSettings{Disabled: !cfg.Crawler, Sleep: cfg.CrawlerSleep, ToCrawl: cfg.CrawlerToCrawl}
	})
}

func (a *app) cacheConfig() cache.Config {
	cfg := &a.config
	config := cache.Config{
		Path: a.cachePath, Size: cfg.MemoryBytes, MaxValueLen: cfg.MaxItemBytes, MinSpace: cfg.MinItemSpace, Factor: cfg.GrowthFactor,
		NoEvictions: cfg.DisableEvictions, NoCAS: cfg.DisableCAS, MaxDowntime: cfg.MaxDowntime, LockWait: lockWait, Log: a.log,
		AllocateInBackground: true, Witness: true,
	}
	if cfg.FlatLRU {
		config.Policy = lru.Flat
	}
	if a.disks.persist != nil {
		a.disks.persist.Configure(&config)
	}
	return config
}

func (a *app) openOwnCache() (err error) {
	a.cache, err = cache.Open(a.cacheConfig())
	if !errors.Is(err, mmapstore.ErrNoRoom) || a.config.MemoryFile != "" || a.cachePath == "" {
		return err
	}
	// What the default file holds is about to go out of date, and must never be served.
	if removeErr := os.Remove(a.cachePath); removeErr != nil && !errors.Is(removeErr, fs.ErrNotExist) {
		return errors.Join(err, removeErr)
	}
	a.runWithoutFile(fmt.Errorf("%w; `warmctl list` shows the default cache files, and `warmctl prune` removes unused ones", err))
	a.cache, err = cache.Open(a.cacheConfig())
	return err
}

func (a *app) inheritCache(ctx context.Context) ([]server.Connection, error) {
	standby, err := cache.OpenStandby(a.cacheConfig())
	if err != nil {
		return nil, err
	}
	process.ReserveFiles(a.config.MaxConns)
	if ctx.Err() != nil { // Taking over only to stop would end the service.
		return nil, errors.Join(fmt.Errorf("stopped before taking over, so process %d carries on", a.predecessor.PID), standby.Abandon())
	}
	conns, lock, err := a.predecessor.Claim(a.config.Threads*eventloop.Descriptors + otherFiles)
	if err != nil {
		return nil, errors.Join(err, standby.Abandon())
	}
	a.cache, err = standby.Inherit(lock)
	return conns, err
}
