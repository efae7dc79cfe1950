package store

import (
	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/disk/persist"
	"github.com/warmcached/warmcached/slabs"
)

// Stats are the figures of a cache and its disks.
type Stats struct {
	cache.Stats
	Classes *slabs.Classes
	Origin  cache.Start
	Persist *persist.Stats // nil if nothing is saved
}

// Stats returns the figures, with the ages of the queues' tails if asked. It waits for the
// cache's workers, and never for a disk.
func (s *Store) Stats(ages bool) Stats {
	stats := Stats{Stats: s.cache.Stats(ages), Classes: s.cache.Classes(), Origin: s.Origin()}
	if s.saver != nil {
		stats.Persist = new(s.saver.Stats())
	}
	return stats
}

// ResetStats zeroes the counts of commands and of removed items. It waits for the cache's workers.
func (s *Store) ResetStats() { s.cache.ResetCounters() }
