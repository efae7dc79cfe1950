package shard

import (
	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// Usage is what the cache holds, summed over shards that are read one by one.
type Usage struct {
	Items      int64
	Bytes      int64 // of the items' headers, keys and values
	Inherited  int64 // items that the file had when it was opened
	IndexBytes int64
	IndexSlots int64
	FreePages  int
	Classes    [slabs.ChainClass + 1]ClassUsage
}

// ClassUsage is what one class holds.
type ClassUsage struct {
	Pages      int
	FreeChunks int64
	Bytes      int64
	ChunkBytes int64
	Items      [2]int64  // by lru.QueueID
	Oldest     [2]uint32 // the idle time of the item at the tail; only with ages
}

// Usage reads the shards' counters, and the tails of their queues if ages is set.
func (t *Table) Usage(thread *Thread, ages bool) *Usage {
	u := new(Usage)
	for _, s := range t.All() {
		if s.Flushed() {
			s.Visit(thread, func() {})
		}
	}
	t.inspect(func(s *Shard) { u.add(s, ages, thread.Time.Now) })
	u.FreePages = t.File.FreePages()
	return u
}

// Inherited is the quick form of that part of Usage.
func (t *Table) Inherited() (items int64) {
	t.inspect(func(s *Shard) { items += s.inherited })
	return items
}

// InheritAll counts every item as one that the file had when it was opened.
func (t *Table) InheritAll() { t.inspect(func(s *Shard) { s.inherited = s.indexed() }) }

// inspect runs f under each shard's lock, without opening the shard.
func (t *Table) inspect(f func(*Shard)) {
	for _, s := range t.All() {
		s.mu.Lock()
		if !s.retired {
			s.countInherited()
			f(s)
		}
		s.mu.Unlock()
	}
}

func (u *Usage) add(s *Shard, ages bool, now mmapstore.Seconds) {
	if s.unformatted {
		return
	}
	u.Inherited += s.inherited
	u.IndexBytes += int64(len(s.Index.Pages())) * mmapstore.PageSize
	u.IndexSlots += int64(s.Index.Slots())
	if s.trust.Load() == unopened && len(s.Index.Pages()) == 0 {
		return // Flushed or damaged: its counters mean nothing until it has had the pass.
	}
	u.Items += int64(s.Index.Len())
	for class := range s.Arena.Classes().Queued {
		cu := &u.Classes[class]
		cu.Pages += s.Arena.Pages(class)
		cu.FreeChunks += int64(s.Arena.FreeList(class).Len())
		for _, queue := range [...]lru.QueueID{lru.Small, lru.Main} {
			q := s.Queues.Queue(class, queue)
			cu.Items[queue] += int64(q.List().Len())
			cu.Bytes += q.Size()
			cu.ChunkBytes += q.Footprint()
			u.Bytes += q.Size()
			if !ages {
				continue
			}
			if oldest, ok := q.List().Tail(); ok {
				cu.Oldest[queue] = max(cu.Oldest[queue], oldest.Idle(now))
			}
		}
	}
}

// countInherited notes how many items the shard came with, before anything changes that.
func (s *Shard) countInherited() {
	if !s.counted && s.Index.Load() {
		s.inherited = s.indexed()
	}
	s.counted = true
}

// indexed returns the index's count, which means nothing while it has no pages.
func (s *Shard) indexed() int64 {
	if len(s.Index.Pages()) == 0 {
		return 0
	}
	return int64(s.Index.Len())
}
