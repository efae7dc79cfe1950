package server

import (
	"log/slog"
	"testing"
	"time"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/store"
)

func TestResizeOutlastsAPauseButNotAStop(t *testing.T) {
	opened, err := store.Open(t.Context(), store.Options{Role: store.Server, Cache: cache.Config{Size: 8 << 20}})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = opened.Release() })
	s := New(Options{Store: opened, Log: slog.New(slog.DiscardHandler), LogLevel: new(slog.LevelVar), Clock: time.Now})
	s.Cache.Run()
	s.Cache.Pause()
	running := make(chan struct{})
	time.AfterFunc(20*time.Millisecond, func() {
		s.Cache.Run()
		close(running)
	})
	if line := s.memlimitCommand([]string{"16"}); line != lineOK || s.Cache.Size() != 16<<20 {
		t.Fatalf("after a pause: %s", line)
	}
	<-running
	s.Cache.Pause()
	time.AfterFunc(20*time.Millisecond, func() { s.stopping.Store(true) })
	if line := s.memlimitCommand([]string{"32"}); line == lineOK {
		t.Errorf("after a stop: %s", line)
	}
}
