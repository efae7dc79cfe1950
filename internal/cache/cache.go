// Package cache runs memcached's commands on a cache file. It opens the file, puts the
// parts of the engine together, and has the commands themselves, which run on a [Worker].
//
// The parts are the packages below it. Each imports only those after it here:
//
//	upkeep    the recovery pass after a start, the crawler, and --max-stale
//	purge     deleting by prefix
//	transfer  items out to a save, and back in
//	tier      values out to flash, and back in
//	resize    growing, shrinking, splitting and merging shards
//	large     pins, uploads and rewrites of long values
//	room      pages and victims, across classes and shards
//	shard     a shard's lock and version; finding, linking and unlinking
//	eviction  which item goes next
//	maxstale  when an inherited item expires
//	clock     cache time and CAS values
//	counter   the counts for stats
package cache

import (
	"context"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/warmcached/warmcached/internal/cache/clock"
	"github.com/warmcached/warmcached/internal/cache/counter"
	"github.com/warmcached/warmcached/internal/cache/eviction"
	"github.com/warmcached/warmcached/internal/cache/large"
	"github.com/warmcached/warmcached/internal/cache/purge"
	"github.com/warmcached/warmcached/internal/cache/resize"
	"github.com/warmcached/warmcached/internal/cache/room"
	"github.com/warmcached/warmcached/internal/cache/shard"
	"github.com/warmcached/warmcached/internal/cache/tier"
	"github.com/warmcached/warmcached/internal/cache/transfer"
	"github.com/warmcached/warmcached/internal/cache/upkeep"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// Seconds is a time. Cache time is the wall clock's, plus however far that has
// stepped back.
type Seconds = mmapstore.Seconds

// Cache is an open cache. It is safe for concurrent use. Its methods must not be called
// between a worker's Enter and Leave if they say that they wait for the workers.
type Cache struct {
	// The parts that have settings or figures of their own.
	Shards   *shard.Table
	Policy   *eviction.Policy
	Room     *room.Pool
	Pins     *large.Pins
	Crawler  *upkeep.Crawler
	Flash    *tier.Tier
	MaxStale *upkeep.MaxStale
	Purger   *purge.Purger

	file   *mmapstore.File
	config Config
	start  Start
	seed   uint64

	threads    *shard.Threads
	admin      *shard.Thread // for the Cache's own methods
	cas        *clock.CASSource
	defaultCAS uint64 // stands in for that of an item which was stored without one

	resizer    *resize.Resizer
	warmup     *upkeep.Warmup
	background upkeep.Background
	tuningMu   sync.Mutex   // held by Tune
	wantedSize atomic.Int64 // for the background to resize to, or zero
}

// assemble puts the parts together on a file that has been begun, or is being formatted.
func assemble(file *mmapstore.File, classes *slabs.Classes, config Config, start Start, formatting bool) *Cache {
	config.MaxValueLen = config.valueLimit(file.Superblock())
	c := &Cache{file: file, config: config, start: start, seed: file.Superblock().Seed}
	c.threads = &shard.Threads{Clock: clock.New(file, config.Clock)}
	c.admin, c.cas = c.threads.New(), clock.NewCASSource(file, config.Clock())
	c.noteStart() // Before the shards note the epoch: a delayed flush may have come due.

	c.Policy = eviction.NewPolicy(file, config.Policy)
	recovery := &shard.Recovery{MaxValueLen: config.MaxValueLen, Log: config.Log}
	c.Shards = &shard.Table{File: file, Classes: classes, Policy: c.Policy, Recovery: recovery}
	c.Shards.Open(formatting)
	c.Room = room.NewPool(c.Shards, config.NoEvictions, config.MaxValueLen)
	c.Pins = large.NewPins(file, config.MaxValueLen)
	c.Flash = tier.New(tier.Options{Shards: c.Shards, Threads: c.threads, Pool: c.Room, MaxValueLen: config.MaxValueLen, Log: config.Log})
	c.resizer = resize.New(resize.Options{
		Shards: c.Shards, Threads: c.threads, Pool: c.Room, Pins: c.Pins, Log: config.Log, Progress: config.Progress,
	})
	c.warmup, c.Crawler = upkeep.NewWarmup(c.Shards, c.threads), upkeep.NewCrawler(c.Shards, c.Room, c.threads.New())
	c.MaxStale, c.Purger = upkeep.NewMaxStale(c.Shards, c.threads, config.Log), purge.New(c.Shards, c.threads, c.Room)
	return c
}

func (c *Cache) noteStart() {
	if c.config.Offline {
		c.threads.Clock.SetOffline()
		c.threads.Clock.Read()
		return
	}
	wall := c.threads.Clock.Read().Wall
	c.file.Update(func(super *mmapstore.Superblock) { super.Started, super.Killed = wall, false })
	if !c.config.NoCAS { // A new one for each run, since a run between may have changed any such item.
		c.defaultCAS = new(clock.CASBlock).Next(c.cas)
	}
}

// Start returns how the cache came to be open.
func (c *Cache) Start() Start { return c.start }

// Classes returns the cache's size classes.
func (c *Cache) Classes() *slabs.Classes { return c.Shards.Classes }

// Path returns the path of the file, or "" if there is none.
func (c *Cache) Path() string { return c.file.Path() }

// Size returns the size of the file.
func (c *Cache) Size() int64 { return c.file.Size() }

// File returns the cache's file, for what concerns it as a whole: its memory, not its pages.
func (c *Cache) File() *mmapstore.File { return c.file }

// LockHandle returns the descriptor to send to a successor, after Pause and once
// no command will run again.
func (c *Cache) LockHandle() *os.File { return c.file.LockHandle() }

// MaxValueLen returns the length of the longest value that can be stored.
func (c *Cache) MaxValueLen() int { return c.config.MaxValueLen }

// Backdate records that the cache holds items that were current no later than the
// given time, such as those of a dump. The next start counts its downtime from then.
func (c *Cache) Backdate(current time.Time) {
	c.file.Update(func(super *mmapstore.Superblock) { super.Served = super.Served.Sooner(clock.Wall(current)) })
}

// Usage returns what the cache holds, with the ages of the queues' tails if asked.
func (c *Cache) Usage(ages bool) (usage *shard.Usage) {
	c.admin.Do(func() { usage = c.Shards.Usage(c.admin, ages) })
	return usage
}

// Inherited returns how many items the file had when it was opened. It is the quick
// form of that part of Usage.
func (c *Cache) Inherited() (items int64) {
	c.admin.Do(func() { items = c.Shards.Inherited() })
	return items
}

// Counters sums the counts. It waits for the workers.
func (c *Cache) Counters() *counter.Counts { return c.threads.Counts() }

// ResetCounters zeroes the counts. It waits for the workers.
func (c *Cache) ResetCounters() {
	c.threads.ResetCounts()
	c.Flash.ResetCounters()
}

// Crawl starts the crawler's next crawl now.
func (c *Cache) Crawl() { c.Crawler.Wake() }

// ObserveEvictions sets the function that is told of each item that is evicted from memory,
// or removes it if nil. It is not told of those whose values flash has dropped.
func (c *Cache) ObserveEvictions(observer room.Observer) {
	if observer == nil {
		c.Room.Observe(nil)
		return
	}
	c.Room.Observe(func(it slabs.Item, now Seconds) {
		if !it.OnFlash() || c.Flash.Store() == nil || c.Flash.Holds(tier.RefOf(it)) {
			observer(it, now)
		}
	})
}

// NewTransfer returns a way to export and import items, which lasts as long as the cache.
func (c *Cache) NewTransfer() *transfer.Transfer {
	return transfer.New(c.Shards, c.threads.New(), c.Room, c.config.MaxValueLen)
}

// Verify gives every shard the pass that has not had it, without pausing.
func (c *Cache) Verify() { c.Shards.VerifyAll(c.admin) }

// Resize changes the size of the cache in place, as [resize.Resizer.Resize] does, unless
// Pause cuts it short. It waits for the workers.
func (c *Cache) Resize(size int64) error { return c.resizer.Resize(c.background.Context(), size) }

// Run starts the background work: prefaulting, a change of size that was left for
// later, the recovery pass, the crawler and the flash tier's.
func (c *Cache) Run() {
	c.background.Start(append(c.Flash.Jobs(), c.warmUp, c.Crawler.Run, c.MaxStale.Run)...)
}

func (c *Cache) warmUp(ctx context.Context) {
	if !c.warmup.Prefault(ctx) {
		return
	}
	if size := c.wantedSize.Swap(0); size != 0 {
		err := c.resizer.Resize(ctx, size)
		if ctx.Err() != nil {
			c.wantedSize.Store(size) // For the next Run, should this pause be a takeover that fails.
		} else if err != nil {
			c.config.Log.Error("the cache keeps its old size", "error", err)
		}
	}
	c.warmup.Verify(ctx)
}

// Pause stops the background work and any resize, and waits for them. Then only
// commands change the file, until Run. Any release can take the file from here.
func (c *Cache) Pause() {
	c.stopBackground()
	c.Shards.FormatAll()
}

func (c *Cache) stopBackground() {
	c.background.Stop()
	c.resizer.Wait()
}

// Close stops the background work and closes the file. No command may be running.
func (c *Cache) Close() error {
	c.Pause()
	c.threads.Clock.Read()
	return c.file.Close()
}

// Abandon is Close, but leaves the file as a kill would.
func (c *Cache) Abandon() error {
	c.stopBackground()
	return c.file.Abandon()
}
