package main

import (
	"errors"
	"slices"
	"time"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/disk/persist"
)

// saved FILE DIR [killed] runs a server's store on a cache file and a persist folder, and
// stops it: cleanly, or without saving.
func saved(args []string) error {
	config := cache.Config{Path: args[0], Clock: func() time.Time { return start }}
	store, err := persist.Open(persist.Options{Dir: args[1], MemoryFile: args[0], Clock: config.Clock})
	if err != nil {
		return err
	}
	store.Configure(&config)
	c, err := cache.Open(config)
	if err != nil {
		return err
	}
	store.Attach(persist.EngineOf(c))
	if slices.Contains(args, "killed") {
		return errors.Join(store.Abandon(), c.Abandon())
	}
	store.Save()
	return errors.Join(store.Close(), c.Close())
}
