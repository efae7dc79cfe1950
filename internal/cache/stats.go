package cache

import (
	"time"

	"github.com/warmcached/warmcached/internal/cache/counter"
	"github.com/warmcached/warmcached/internal/cache/shard"
	"github.com/warmcached/warmcached/internal/cache/tier"
	"github.com/warmcached/warmcached/recovery"
)

// Stats are a cache's figures. They are read one after another, so they are not of one instant.
type Stats struct {
	Size         int64
	Usage        *shard.Usage
	Counts       *counter.Counts
	PinnedBytes  int64
	Crawling     bool
	MaxStaleLeft time.Duration

	Shards, ShardsVerified int
	Recovery               recovery.Report // the sum of the passes so far

	Flash *tier.Stats // nil without flash
}

// Stats returns the figures, with the ages of the queues' tails if asked. It waits for the workers.
func (c *Cache) Stats(ages bool) Stats {
	s := Stats{Size: c.Size(), Usage: c.Usage(ages)} // Before the counts: it may count the items of a flush.
	s.Counts, s.PinnedBytes, s.Recovery = c.Counters(), c.Pins.Bytes(), c.Shards.Recovery.Report()
	_, s.Crawling = c.Crawler.Settings()
	s.MaxStaleLeft = c.MaxStale.Left()
	s.ShardsVerified, s.Shards = c.Shards.Verified()
	s.Flash = c.Flash.Stats(s.Usage, s.Counts)
	return s
}

// Pressure says which kinds of memory, that slow clients can hold, are running out.
type Pressure struct {
	Pins       bool // values that are sent from the cache, or uploaded into it
	FlashReads bool // buffers of values that were read from flash
}

// Pressure takes no lock.
func (c *Cache) Pressure() Pressure {
	store := c.Flash.Store()
	return Pressure{Pins: c.Pins.UnderPressure(), FlashReads: store != nil && store.ShortOfMemory()}
}
