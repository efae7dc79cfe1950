package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/eventloop"
	"github.com/warmcached/warmcached/internal/process"
	"github.com/warmcached/warmcached/internal/server"
	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/mmapstore"
)

const (
	// lockWait is how long a server that is stopping may keep the file.
	lockWait = 3 * time.Second
	// otherFiles covers what a successor has yet to open, apart from its loops: the
	// door, the pid file and the metrics' listeners.
	otherFiles = 8
)

func (a *app) findCacheFile() (err error) {
	if a.cachePath = a.config.MemoryFile; a.cachePath != "" || a.config.Ephemeral {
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
	a.notices = append(a.notices, "running without a file, so the cache will not outlast this process: "+cause.Error())
}

// openCache opens the cache, or inherits it with its connections.
func (a *app) openCache(ctx context.Context) (inherited []server.Connection, err error) {
	if a.incumbent != nil {
		inherited, err = a.inheritCache(ctx)
	} else {
		err = a.openOwnCache()
	}
	if err != nil {
		return nil, err
	}
	cfg := &a.config
	if a.cache.SetAutomove(cfg.SlabAutomove); !cfg.SlabReassign {
		a.cache.SetAutomove(0)
	}
	a.cache.TuneCrawler(func(c *cache.CrawlerSettings) {
		*c = cache.CrawlerSettings{Disabled: !cfg.Crawler, Sleep: cfg.CrawlerSleep, ToCrawl: cfg.CrawlerToCrawl}
	})
	return inherited, nil
}

func (a *app) cacheConfig() cache.Config {
	cfg := &a.config
	config := cache.Config{
		Path: a.cachePath, Size: cfg.MemoryBytes, MaxValueLen: cfg.MaxItemBytes, MinSpace: cfg.MinItemSpace, Factor: cfg.GrowthFactor,
		NoEvictions: cfg.DisableEvictions, NoCAS: cfg.DisableCAS, MaxDowntime: cfg.MaxDowntime, LockWait: lockWait, Log: a.log,
	}
	if cfg.FlatLRU {
		config.Policy = lru.Flat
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
	a.runWithoutFile(err)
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
		return nil, errors.Join(fmt.Errorf("stopped before taking over, so process %d carries on", a.incumbent.PID), standby.Abandon())
	}
	conns, lock, err := a.incumbent.Claim(a.config.Threads*eventloop.Descriptors + otherFiles)
	if err != nil {
		return nil, errors.Join(err, standby.Abandon())
	}
	a.cache, err = standby.Inherit(lock)
	return conns, err
}
