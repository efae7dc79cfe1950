package cache

import (
	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/mmapstore"
)

// Usage is what the cache holds, summed over shards that are read one by one.
type Usage struct {
	Items      int64
	Bytes      int64 // of the items' headers, keys and values
	Inherited  int64 // items that the file had when it was opened
	IndexBytes int64
	IndexSlots int64
	FreePages  int
	Pinned     int64 // bytes
	Classes    [classCount]ClassUsage
}

// ClassUsage is what one class holds.
type ClassUsage struct {
	Pages      int
	FreeChunks int64
	Bytes      int64
	Items      [2]int64  // by lru.Segment
	Oldest     [2]uint32 // the idle time of the item at the tail; only with ages
}

// Usage reads the shards' counters, and the tails of their queues if ages is set.
// The caller must not have entered a worker.
func (c *Cache) Usage(ages bool) *Usage {
	u, w := new(Usage), c.admin
	w.enterQuietly()
	defer w.Leave()
	for _, s := range c.shards() {
		if s.flushed() {
			w.visit(s, func() {})
		}
		s.mu.Lock()
		if !s.retired {
			u.add(s, ages, w.time.now)
		}
		s.mu.Unlock()
	}
	u.FreePages, u.Pinned = c.file.FreePages(), c.pinned.Load()
	return u
}

func (u *Usage) add(s *shard, ages bool, now Seconds) {
	s.census()
	u.Inherited += s.inherited
	u.IndexBytes += int64(len(s.Index.Pages())) * mmapstore.PageSize
	u.IndexSlots += int64(s.Index.Slots())
	if s.standing.Load() == unopened && len(s.Index.Pages()) == 0 {
		return // Flushed or damaged: its counters mean nothing until it has had the pass.
	}
	u.Items += int64(s.Index.Len())
	for class := range s.Arena.Classes().All {
		cu := &u.Classes[class]
		cu.Pages += s.Arena.Pages(class)
		cu.FreeChunks += int64(s.Arena.FreeList(class).Len())
		for _, segment := range [...]lru.Segment{lru.Small, lru.Main} {
			q := s.Queues.Queue(class, segment)
			cu.Items[segment] += int64(q.List().Len())
			cu.Bytes += q.Size()
			u.Bytes += q.Size()
			if !ages {
				continue
			}
			if oldest, ok := q.List().Tail(); ok {
				cu.Oldest[segment] = max(cu.Oldest[segment], oldest.Idle(now))
			}
		}
	}
}

// Inherited returns how many items the file had when it was opened. It is the
// quick form of that part of Usage.
func (c *Cache) Inherited() (items int64) {
	w := c.admin
	w.enterQuietly()
	defer w.Leave()
	for _, s := range c.shards() {
		s.mu.Lock()
		if !s.retired {
			s.census()
			items += s.inherited
		}
		s.mu.Unlock()
	}
	return items
}
