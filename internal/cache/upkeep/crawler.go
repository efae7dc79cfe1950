package upkeep

import (
	"context"
	"sync"
	"time"

	"github.com/warmcached/warmcached/internal/cache/counter"
	"github.com/warmcached/warmcached/internal/cache/room"
	"github.com/warmcached/warmcached/internal/cache/shard"
)

// CrawlerSettings configure the crawler.
type CrawlerSettings struct {
	Disabled bool
	Sleep    time.Duration // between two batches of pages
	ToCrawl  uint32        // most items to look at in a shard per crawl; zero for all
}

// Crawler frees what has expired or was flushed and that nobody reads, and gives back
// spare pages. One goroutine crawls; any may change its settings.
type Crawler struct {
	shards      *shard.Table
	pool        *room.Pool
	thread      *shard.Thread
	compactedAt []uint64 // by shard, its version when it last had no page to give back
	wake        chan struct{}

	mu       sync.Mutex
	settings CrawlerSettings
	running  bool
}

// NewCrawler returns a crawler that works on a thread of its own.
func NewCrawler(shards *shard.Table, pool *room.Pool, t *shard.Thread) *Crawler {
	return &Crawler{shards: shards, pool: pool, thread: t, wake: make(chan struct{}, 1)}
}

// Settings returns the crawler's settings, and whether it is at work.
func (c *Crawler) Settings() (settings CrawlerSettings, running bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.settings, c.running
}

// Tune changes the crawler's settings.
func (c *Crawler) Tune(change func(*CrawlerSettings)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	change(&c.settings)
}

func (c *Crawler) setRunning(running bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.running = running
}

// Wake starts the next crawl now.
func (c *Crawler) Wake() {
	select {
	case c.wake <- struct{}{}:
	default:
	}
}

// Run crawls every second, until ctx ends. Since that reads the clock, even an idle
// server records that it was up.
func (c *Crawler) Run(ctx context.Context) {
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		case <-c.wake:
		}
		c.Crawl(ctx)
	}
}

// Crawl goes over the shards once.
func (c *Crawler) Crawl(ctx context.Context) {
	settings, _ := c.Settings()
	shards, started, lastPause := c.shards.All(), false, time.Now()
	if len(c.compactedAt) != len(shards) {
		c.compactedAt = make([]uint64, len(shards))
	}
	for id, s := range shards {
		for checked, more := 0, true; more && ctx.Err() == nil; {
			limited := settings.Disabled || settings.ToCrawl != 0 && checked >= int(settings.ToCrawl)
			c.thread.Do(func() {
				var n int
				n, more = c.step(s, &c.compactedAt[id], !limited)
				checked += n
				if n > 0 && !started {
					started = true
					c.thread.Counts.Inc(0, counter.Crawls)
					c.setRunning(true)
				}
			})
			if time.Since(lastPause) > maxBurst {
				sleep(ctx, maxBurst)
				lastPause = time.Now()
			}
			if more && settings.Sleep > 0 {
				sleep(ctx, settings.Sleep)
			}
		}
	}
	c.setRunning(false)
}

// step does a bounded piece of a shard's upkeep: it acts on a flush, sweeps if asked to,
// and gives back spare pages. It reports whether there may be more.
func (c *Crawler) step(s *shard.Shard, compactedAt *uint64, sweep bool) (checked int, more bool) {
	t, status := c.thread, s.Status(c.thread.Time.Now)
	sweep = sweep && status.MayHaveExpired
	// An unopened shard is left for the pass.
	if !status.NeedsPass && (!status.Open || !sweep && status.Version == *compactedAt) {
		return 0, false
	}
	s.Visit(t, func() {
		if sweep {
			checked = s.Sweep(t, shard.SweepStep, counter.CrawlerReclaimed)
			t.Counts.Add(0, counter.CrawlerChecked, int64(checked))
			more = s.MayHaveExpired(t.Time.Now)
		}
		more = c.releaseSparePages(s) || more
	})
	if !more {
		*compactedAt = status.Version + 2 // Its own visit counts too.
	}
	return checked, more
}

func (c *Crawler) releaseSparePages(s *shard.Shard) (more bool) {
	const keptSpare = 2 // Any fewer, and a busy class would give up a page only to take one.
	for range shard.SweepStep {
		if c.pool.Automove() == 0 || !room.Compact(c.thread, s, keptSpare) && !room.ShrinkIndex(s) {
			return false
		}
	}
	return true
}
