package cache

import (
	"context"
	"sync"
	"time"
)

// CrawlerSettings steer the crawler, which frees what has expired or was flushed
// and that nobody reads.
type CrawlerSettings struct {
	Disabled bool
	Sleep    time.Duration // between two batches of pages
	ToCrawl  uint32        // most items to look at in a shard per crawl; zero for all
}

type crawler struct {
	mu       sync.Mutex
	settings CrawlerSettings
	running  bool
	wake     chan struct{}
}

// Crawler returns the crawler's settings, and whether it is at work.
func (c *Cache) Crawler() (settings CrawlerSettings, running bool) {
	c.crawler.mu.Lock()
	defer c.crawler.mu.Unlock()
	return c.crawler.settings, c.crawler.running
}

// TuneCrawler changes the crawler's settings.
func (c *Cache) TuneCrawler(change func(*CrawlerSettings)) {
	c.crawler.mu.Lock()
	defer c.crawler.mu.Unlock()
	change(&c.crawler.settings)
}

// WakeCrawler has the next crawl start now.
func (c *Cache) WakeCrawler() {
	select {
	case c.crawler.wake <- struct{}{}:
	default:
	}
}

func (c *Cache) crawlForever(ctx context.Context) {
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		case <-c.crawler.wake:
		}
		c.tick() // An idle server must still record that it was up.
		c.Crawl(ctx)
	}
}

// crawlStint is the longest that the crawler works without a break. A worker that
// shares its core would otherwise wait out the kernel's whole time slice.
const crawlStint = time.Millisecond

// Crawl goes over the shards once. Run calls it every second.
func (c *Cache) Crawl(ctx context.Context) {
	settings, _ := c.Crawler()
	w, started, rested := c.background.crawler, false, time.Now()
	for _, s := range c.shards() {
		for checked := 0; ctx.Err() == nil; {
			w.enterQuietly()
			limited := settings.Disabled || settings.ToCrawl != 0 && checked >= int(settings.ToCrawl)
			n, more := w.crawlStep(s, !limited)
			if n > 0 && !started {
				started = true
				w.count(0, Crawls)
				c.setCrawling(true)
			}
			w.Leave()
			if time.Since(rested) > crawlStint {
				sleep(ctx, crawlStint/4)
				rested = time.Now()
			}
			if checked += n; !more || settings.Sleep > 0 && !sleep(ctx, settings.Sleep) {
				break
			}
		}
	}
	c.setCrawling(false)
}

func (c *Cache) setCrawling(running bool) {
	c.crawler.mu.Lock()
	defer c.crawler.mu.Unlock()
	c.crawler.running = running
}

// crawlStep does a bounded piece of a shard's upkeep: it acts on a flush, sweeps
// if asked to, and gives back spare pages. It reports whether there may be more.
func (w *Worker) crawlStep(s *shard, sweep bool) (checked int, more bool) {
	s.mu.Lock()
	open := s.standing.Load() != unopened
	sweep = sweep && s.mayHaveExpired(w.time.now)
	// An unopened shard is left for the pass, unless it was opened and is faulty.
	wanted := s.Arena.Faulty() || s.flushed() || open && (sweep || s.version.Load() != s.tidied)
	s.mu.Unlock()
	if !wanted {
		return 0, false
	}
	w.visit(s, func() {
		if sweep {
			checked = w.sweep(s, sweepStep, CrawlerReclaimed)
			w.counters.Add(0, CrawlerChecked, int64(checked))
			more = len(s.due) > 0
		}
		const keptSpare = 2 // Any fewer, and a busy class would give up a page only to take one.
		for n := 0; w.cache.Automove() > 0 && w.compact(s, keptSpare); n++ {
			if s.Queues.Replan(); n == sweepStep {
				more = true
				break
			}
		}
		if !more {
			s.tidied = s.version.Load() + 1
		}
	})
	return checked, more
}
