package cache

import (
	"context"
	"sync"
	"time"

	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/recovery"
)

// background is the cache's own goroutines.
type background struct {
	mu      sync.Mutex
	ctx     context.Context // nil until Run
	cancel  context.CancelFunc
	running sync.WaitGroup

	verifier, crawler, resizer *Worker
}

// Run starts the background work: prefaulting, the recovery pass, the crawler,
// and a change of size that Inherit left for later.
func (c *Cache) Run() {
	b := &c.background
	b.mu.Lock()
	defer b.mu.Unlock()
	b.ctx, b.cancel = context.WithCancel(context.Background())
	ctx := b.ctx
	b.running.Go(func() { c.warmUp(ctx) })
	b.running.Go(func() { c.crawlForever(ctx) })
}

// Pause stops the background work and any resize, and waits for them. Then only
// commands change the file, until Run.
func (c *Cache) Pause() {
	b := &c.background
	b.mu.Lock()
	if b.cancel != nil {
		b.cancel()
	}
	b.mu.Unlock()
	b.running.Wait()
	c.resizing.Lock()
	defer c.resizing.Unlock()
}

// lifetime returns a context that ends with the next Pause, or has with the last.
func (b *background) lifetime() context.Context {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.ctx == nil {
		return context.Background()
	}
	return b.ctx
}

func sleep(ctx context.Context, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-ctx.Done():
		return false
	case <-timer.C:
		return true
	}
}

// pacer keeps background work to a small part of a core while clients are being
// served, and to half of one while they are not.
type pacer struct {
	cache *Cache
	since time.Time
}

func (p *pacer) rest(ctx context.Context) bool {
	const busyRest = 24
	worked := time.Since(p.since)
	if worked < 3*time.Millisecond {
		return ctx.Err() == nil
	}
	worked = min(worked, 10*time.Millisecond) // Any more was spent waiting, not working.
	p.cache.active.Store(false)
	ok := sleep(ctx, worked) && (!p.cache.active.Load() || sleep(ctx, busyRest*worked))
	p.since = time.Now()
	return ok
}

// warmUp maps the whole file, and gives every shard the pass.
func (c *Cache) warmUp(ctx context.Context) {
	const headStart = 20 * time.Millisecond // for the first clients
	began, w := time.Now(), c.background.verifier
	pace := pacer{c, began}
	if !c.prefault(ctx, &pace) || !sleep(ctx, headStart) {
		return
	}
	if size := c.takeWantedSize(); size != 0 {
		if err := c.Resize(size); ctx.Err() != nil {
			c.wantedSize.Store(size) // For the next Run, should this pause be a takeover that fails.
		} else if err != nil {
			c.config.Log.Error("the cache keeps its old size", "error", err)
		}
	}
	pace.since = time.Now()
	if done, total := c.Verified(); done == total {
		return
	}
	for _, s := range c.shards() {
		if w.verify(s); !pace.rest(ctx) {
			return
		}
	}
	report := c.Recovery()
	c.config.Log.Info("recovery pass finished", "items_lost", report.Lost, "items_too_large", report.TooLarge,
		"damage", report.Damage, "leftovers", report.Leftovers, "took", time.Since(began).Round(time.Millisecond))
}

// prefault takes longer steps while they are quick, as they are on huge pages: a
// gigabyte of those is mapped in less time than fifty faults take. So it rests only
// after slow steps, or clients would meet the faults that it is there to spare them.
func (c *Cache) prefault(ctx context.Context, pace *pacer) bool {
	const quick, longest = 500 * time.Microsecond, 64 * mmapstore.PrefaultUnit
	for off, step := mmapstore.Offset(0), mmapstore.PrefaultUnit; int64(off) < c.Size(); {
		began := time.Now()
		c.file.Prefault(off, step)
		if off += mmapstore.Offset(step); time.Since(began) < quick {
			step, pace.since = min(2*step, longest), pace.since.Add(time.Since(began))
		} else {
			step = max(step/2, mmapstore.PrefaultUnit)
		}
		if !pace.rest(ctx) {
			return false
		}
	}
	return true
}

// verify gives a shard the pass, unless it has had it.
func (w *Worker) verify(s *shard) {
	if s.standing.Load() == verified {
		return
	}
	w.enterQuietly()
	defer w.Leave()
	s.acquire()
	defer s.release()
	if s.standing.Load() != verified && !s.retired {
		w.repair(s)
	}
}

// Verify gives every shard the pass that has not had it, without pausing.
func (c *Cache) Verify() {
	for _, s := range c.shards() {
		c.background.verifier.verify(s)
	}
}

// Verified returns how many shards have had the pass, and how many there are.
func (c *Cache) Verified() (done, total int) {
	shards := c.shards()
	for _, s := range shards {
		if s.standing.Load() == verified {
			done++
		}
	}
	return done, len(shards)
}

// Recovery returns the sum of the passes since the cache was opened.
func (c *Cache) Recovery() recovery.Report {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.recovery
}
