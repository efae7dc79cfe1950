package main

import (
	"context"
	"slices"
	"time"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/store"
)

// saved FILE DIR [killed] runs a server's store on a cache file and a persist folder, and
// stops it: cleanly, or without saving.
func saved(args []string) error {
	s, err := store.Open(context.Background(), store.Options{
		Role: store.Server, Cache: cache.Config{Path: args[0], Clock: func() time.Time { return start }}, PersistDir: args[1],
	})
	if err != nil {
		return err
	}
	if slices.Contains(args, "killed") {
		return s.Abandon()
	}
	s.BeginStop()
	return s.Close()
}
