package server

import (
	"log/slog"
	"testing"
	"time"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/server/config"
	"github.com/warmcached/warmcached/internal/store"
)

func TestClientsGoToOneWorkerForEachCore(t *testing.T) {
	opened, err := store.Open(t.Context(), store.Options{Role: store.Server, Cache: cache.Config{Size: 2 << 20}})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = opened.Release() })
	for _, c := range []struct{ threads, cores, want int }{{16, 2, 2}, {4, 1, 1}, {2, 16, 2}, {4, 0, 4}} {
		s := New(Options{
			Config: config.Config{Threads: c.threads}, Cores: c.cores, Store: opened,
			Log: slog.New(slog.DiscardHandler), LogLevel: new(slog.LevelVar), Clock: time.Now,
		})
		used := map[int]bool{}
		for range 2 * c.threads {
			used[s.nextWorker()] = true
		}
		if len(used) != c.want {
			t.Errorf("-t %d on %d cores: %d workers got clients, want %d", c.threads, c.cores, len(used), c.want)
		}
	}
}

func TestFileOnDiskUsesEveryWorker(t *testing.T) {
	if got := workersInUse(16, 2, false); got != 16 {
		t.Errorf("%d of 16 workers get clients", got)
	}
}
