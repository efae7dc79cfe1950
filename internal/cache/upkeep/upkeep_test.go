package upkeep_test

import (
	"context"
	"testing"

	"github.com/warmcached/warmcached/internal/cache/enginetest"
	"github.com/warmcached/warmcached/internal/cache/shard"
	"github.com/warmcached/warmcached/internal/cache/upkeep"
	"github.com/warmcached/warmcached/slabs"
)

const mb = enginetest.MB

func TestStopWaitsForTheJobsAndStartCanFollow(t *testing.T) {
	var background upkeep.Background
	for range 2 {
		release, stopped := make(chan struct{}), make(chan bool, 1)
		background.Start(func(ctx context.Context) { <-ctx.Done(); <-release })
		if background.Context().Err() != nil {
			t.Fatal("it starts with a context that has ended")
		}
		go func() { background.Stop(); stopped <- true }()
		enginetest.AwaitCall(t, stopped, "(*Background).Stop", "(*WaitGroup).Wait")
		close(release)
		<-stopped
	}
}

func TestCrawlFreesExpiredItemsUnlessDisabled(t *testing.T) {
	e := enginetest.New(t, 2*mb)
	e.Load("key", 1000, 1000)
	for n := 10; n < 1000; n++ {
		e.With(enginetest.Key("key", n), func(s *shard.Shard, it slabs.Item) { s.Arena.SetExpiry(it, 1) })
	}
	crawler, free := upkeep.NewCrawler(e.Shards, e.Pool, e.Threads.New()), e.File.FreePages()
	for _, c := range []struct {
		disabled bool
		items    int64
	}{{true, 1000}, {false, 10}} {
		crawler.Tune(func(s *upkeep.CrawlerSettings) { s.Disabled = c.disabled })
		crawler.Crawl(t.Context())
		if items := e.Shards.Usage(e.Thread, false).Items; items != c.items {
			t.Errorf("disabled %t: %d items are left", c.disabled, items)
		}
	}
	if freed := e.File.FreePages() - free; freed < 30 {
		t.Errorf("it gave back %d pages", freed)
	}
}

func TestCrawlActsOnAFlushAndThenLeavesTheShardAlone(t *testing.T) {
	e := enginetest.New(t, 2*mb)
	free, s := e.File.FreePages(), e.Shards.All()[0]
	e.Load("key", 100, 1000)
	e.Shards.Flush(e.Thread, 0)
	crawler := upkeep.NewCrawler(e.Shards, e.Pool, e.Threads.New())
	crawler.Crawl(t.Context())
	version := s.Status(1).Version
	crawler.Crawl(t.Context())
	if e.File.FreePages() != free || s.Status(1).Version != version {
		t.Errorf("%d of %d pages are free; the second crawl locked the shard: %t", e.File.FreePages(), free, s.Status(1).Version != version)
	}
}

func TestWarmupGivesEveryShardThePassUnlessStopped(t *testing.T) {
	e := enginetest.New(t, 16*mb)
	e.Load("key", 10, 10)
	e.Restart()
	warmup := upkeep.NewWarmup(e.Shards, e.Threads)
	stopped, stop := context.WithCancel(t.Context())
	stop()
	warmup.Verify(stopped)
	if done, total := e.Shards.Verified(); done == total || warmup.Prefault(stopped) {
		t.Error("it went on after it was stopped")
	}
	warmup.Verify(t.Context())
	if done, total := e.Shards.Verified(); done != total || e.Count("key", 10) != 10 {
		t.Errorf("%d of %d shards have had the pass", done, total)
	}
}
