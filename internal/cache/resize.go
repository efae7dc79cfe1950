package cache

import (
	"context"
	"fmt"
	"time"

	"github.com/warmcached/warmcached/mmapstore"
)

// Resize changes the size of the cache in place, while it serves. Shrinking
// evicts the coldest items that no longer fit. Every step leaves a sound cache, so
// after an error or a kill it has the old size, the new one, or one between.
// The caller must not have entered a worker.
func (c *Cache) Resize(size int64) error {
	c.resizing.Lock()
	defer c.resizing.Unlock()
	ctx, w, old := c.background.lifetime(), c.background.resizer, c.Size()
	if err := ctx.Err(); err != nil {
		return err
	}
	if size < mmapstore.MinSize || size > mmapstore.MaxSize || size%mmapstore.PageSize != 0 {
		return fmt.Errorf("a cache cannot have a size of %d bytes", size)
	}
	if c.undissolved != nil {
		if err := c.dissolve(ctx, c.undissolved); err != nil {
			return err
		}
	}
	evicted := c.Counters().Total(Evictions)
	if size > old {
		if err := c.file.Grow(size); err != nil {
			return err
		}
	}
	// Halving at most keeps the shards near their usual size all the way down.
	for c.Size() > size {
		c.config.Progress(old-c.Size(), old-size)
		if err := w.shrink(ctx, max(size, c.Size()/2/mmapstore.PageSize*mmapstore.PageSize)); err != nil {
			return err
		}
	}
	for len(c.shards()) < mmapstore.ShardsFor(size) && ctx.Err() == nil && w.split() {
		c.config.Progress(int64(len(c.shards())), int64(mmapstore.ShardsFor(size)))
	}
	if size != old {
		c.config.Log.Info("resized the cache", "from_mb", old>>20, "to_mb", size>>20,
			"items_kept", c.Usage(false).Items, "items_evicted", max(c.Counters().Total(Evictions), evicted)-evicted)
	}
	return nil
}

// undersharded reports whether a growth was cut short before the shards were split.
func (c *Cache) undersharded() bool { return len(c.shards()) < mmapstore.ShardsFor(c.Size())/2 }

const (
	// retryPause is the wait for a pin to go.
	retryPause = 5 * time.Millisecond
	// patientWaits is how many of those a shrink makes before it bars new pins.
	patientWaits = 100
)

func (w *Worker) shrink(ctx context.Context, size int64) error {
	c := w.cache
	c.shrinking.Store(true)
	defer c.shrinking.Store(false)
	// A cache just short of a power of two can keep its shards, and the items that
	// merging them would cost.
	if int64(len(c.shards())-1)*mmapstore.MinShardSize >= size {
		for len(c.shards()) > mmapstore.ShardsFor(size) {
			if err := w.merge(ctx); err != nil {
				return err
			}
		}
	}
	limit := mmapstore.PageID(size / mmapstore.PageSize)
	c.file.Retire(limit)
	defer c.barredFrom.Store(0)
	for waits := 0; !c.file.Retired(); waits++ {
		if waits == patientWaits { // The pins on a hot value can overlap for ever.
			c.barredFrom.Store(uint32(limit))
		}
		err := w.vacateFrom(ctx, limit)
		if err == nil && !c.file.Retired() && !sleep(ctx, retryPause) {
			err = ctx.Err()
		}
		if err != nil {
			c.file.Retire(c.file.Pages())
			return err
		}
	}
	return c.file.Shrink(func() { c.eachWorker(func(*Worker) {}) })
}

// errCannotShrink is the outcome of shrinking with evictions turned off.
var errCannotShrink = fmt.Errorf("%w: the items do not fit, and cannot be evicted", mmapstore.ErrNoRoom)

// vacateFrom tries once to empty each page from limit on.
func (w *Worker) vacateFrom(ctx context.Context, limit mmapstore.PageID) error {
	for page := limit; page < w.cache.file.Pages(); page++ {
		for search, done := (pageSearch{}), false; !done; {
			if err := ctx.Err(); err != nil {
				return err
			}
			w.enterQuietly()
			done = w.vacate(page)
			stuck := !done && !w.reclaim(&search, search.steps > maxSteps)
			w.finish()
			w.Leave()
			if stuck && w.cache.pinned.Load() == 0 {
				return errCannotShrink
			}
			done = done || stuck
		}
	}
	return nil
}

// vacate moves a page's contents to a free page, and reports false if it found none.
func (w *Worker) vacate(page mmapstore.PageID) bool {
	file, shards := w.cache.file, w.cache.shards()
	owner, _ := file.Owner(page)
	if owner.Kind == mmapstore.FreePage || int(owner.Shard) >= len(shards) {
		return true
	}
	to, ok := file.Take()
	if !ok {
		return false
	}
	w.spare = append(w.spare, to)
	s := shards[owner.Shard]
	w.visit(s, func() {
		w.ensureVerified(s)
		if now, _ := file.Owner(page); now == s.Arena.Owner(owner.Kind) {
			w.relocate(s, page)
		}
	})
	return true
}

// ensureVerified gives a locked shard the pass if it has not had it.
func (w *Worker) ensureVerified(s *shard) {
	if s.standing.Load() != verified {
		s.Leave() // Or the pass would take damage for the leftovers of a kill.
		w.repair(s)
		s.Enter()
	}
}
