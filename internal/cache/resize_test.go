package cache

import (
	"testing"
	"time"

	"github.com/warmcached/warmcached/internal/cache/upkeep"
	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/mmapstore"
)

func reopenWith(change func(*Config)) func(*fixture) {
	return func(f *fixture) {
		change(&f.config)
		f.restart()
	}
}

// resizers are the two ways to change the size.
var resizers = map[string]func(*fixture, int64){
	"at start": func(f *fixture, size int64) { reopenWith(func(c *Config) { c.Size = size })(f) },
	"running":  func(f *fixture, size int64) { f.must(f.cache.Resize(size)) },
}

func TestChangedSettingsKeepAllThatFits(t *testing.T) {
	t.Parallel()
	f := newFixture(t, Config{Size: 32 * mb})
	f.loadExpiring("small", 20_000, 100, 1000)
	f.load("chained", 200, 9000)
	f.load("large", 10, 300_000)
	want := f.contents()
	for _, resize := range resizers {
		for _, size := range []int64{70 * mb, 17 * mb, 10 * mb, 32 * mb} {
			resize(f, size)
			f.expect(f.cache.Size() == size, "the size is unchanged")
			f.expectContents(want)
		}
	}
	for _, change := range []func(*Config){
		func(c *Config) { c.Factor = 2 }, func(c *Config) { c.MinSpace = 200 }, func(c *Config) { c.MaxValueLen = 4 * mb },
	} {
		reopenWith(change)(f)
		f.expectContents(want)
	}
	reopenWith(func(c *Config) { c.MaxValueLen = 9000 })(f)
	for n := range 10 {
		delete(want, nth("large", n))
	}
	f.expectContents(want)
}

func TestShrinkingKeepsTheHottest(t *testing.T) {
	t.Parallel()
	const hot = 4000
	for name, resize := range resizers {
		for _, policy := range []lru.Policy{lru.S3FIFO, lru.Flat} {
			f := newFixture(t, Config{Size: 32 * mb, Policy: policy})
			f.load("hot", hot, 1000)
			f.load("cold", 20_000, 1000)
			f.load("tiny", 20_000, 50)
			f.unix.Add(5)
			f.hit("hot", hot)
			f.hit("hot", hot)
			resize(f, 8*mb)
			kept, usage := f.present("hot", hot), f.cache.Usage(false)
			t.Logf("%s, policy %d: %d of %d hot items, and %d%% full", name, policy, kept, hot, usage.Bytes*100/(8*mb))
			if kept < hot*99/100 || usage.Bytes < 8*mb*85/100 {
				t.Fail()
			}
		}
	}
}

func TestShrinkingKeepsANearlyFullCache(t *testing.T) {
	t.Parallel()
	for name, resize := range resizers {
		f := newFixture(t, Config{Size: 64 * mb})
		f.load("key", 13_500, 1000)
		resize(f, 16*mb)
		if kept := f.present("key", 13_500); kept != 13_500 {
			t.Errorf("%s: %d items of 13500 are left", name, kept)
		}
	}
}

func TestGrownCacheHasTheShardsOfANewOne(t *testing.T) {
	t.Parallel()
	f := newFixture(t, Config{Size: 64 * mb})
	stored := f.saturate("key", 1000)
	kept := f.present("key", stored)
	f.config.Size = 1024 * mb
	f.must(f.cache.Resize(f.config.Size))
	f.load("chained", 2000, 5000) // Their queues are the last thing in each shard's header.
	f.crash()
	f.expect(len(f.cache.Shards.All()) == mmapstore.ShardsFor(1024*mb), "too few shards", len(f.cache.Shards.All()))
	f.expect(f.present("key", stored) == kept, "items were lost")
}

// A sweep that stops halfway keeps its list of pages, some of which a shrink cuts off.
func TestSweepCarriesOnAfterAShrink(t *testing.T) {
	t.Parallel()
	const items = 20_000
	f := newFixture(t, Config{Size: 31 * mb})
	f.loadExpiring("key", items, 1000, 10)
	f.unix.Add(10)
	f.cache.Crawler.Tune(func(s *upkeep.CrawlerSettings) { s.ToCrawl = 1 })
	f.cache.Crawler.Crawl(t.Context())
	f.hit("key", items/2)
	f.must(f.cache.Resize(16 * mb))
	f.cache.Crawler.Tune(func(s *upkeep.CrawlerSettings) { s.ToCrawl = 0 })
	f.cache.Crawler.Crawl(t.Context())
	f.expect(f.cache.Usage(false).Items == 0, "expired items are left")
}

// A shard's large values can all belong to its child, with no room for their copies.
func TestGrowingEvictsNothing(t *testing.T) {
	t.Parallel()
	f := newFixture(t, Config{Size: 15 * mb, MaxValueLen: 5 * mb})
	f.set(f.keyIn(1, "first"), noise(1, 4200<<10))
	f.set(f.keyIn(1, "second"), noise(2, 4200<<10))
	want := f.contents()
	for _, size := range []int64{16 * mb, 32 * mb} {
		f.must(f.cache.Resize(size))
		f.expectContents(want)
	}
	f.expect(len(f.cache.Shards.All()) == mmapstore.ShardsFor(32*mb), "too few shards", len(f.cache.Shards.All()))
}

// The old file and its copy each read the clock, and a flush can come due at any reading.
func TestDelayedFlushOutlastsARebuild(t *testing.T) {
	t.Parallel()
	for due, past := 1, false; !past; due++ {
		f := looseFixture(t, Config{Size: 2 * mb})
		f.load("key", 10, 10)
		f.with(func(w *Worker) { w.Flush(w.Time().Expiry(1)) })
		f.must(f.cache.Close())
		readings := 0
		f.config.Factor = 2
		f.config.Clock = func() time.Time {
			readings++
			if readings == due {
				f.unix.Add(1)
			}
			return time.Unix(f.unix.Load(), 0)
		}
		f.open()
		past = readings < due
		f.unix.Add(1)
		f.expect(f.present("key", 10) == 0, "flushed items came back", due)
		f.closeAndValidate()
	}
}
