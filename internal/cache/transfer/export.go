package transfer

import (
	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/cache/shard"
	"github.com/warmcached/warmcached/internal/sys/cpu"
	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// queueWalk goes from a queue's newest item to its oldest.
type queueWalk struct {
	next mmapstore.Offset
	left int
	age  uint32 // of the item before: a stamp can wrap around, but no later item is younger
}

// ExportShard shows a shard's live items, each queue from its newest. It holds the lock
// throughout, which keeps changes waiting but not most reads. A shard that has been merged
// away shows nothing.
func (t *Transfer) ExportShard(id int, visit Visitor) {
	t.thread.Enter()
	defer t.thread.Leave()
	if shards := t.shards.All(); id < len(shards) {
		shards[id].Read(t.thread, func() { t.walkQueues(shards[id], visit) })
	}
}

// walkQueues takes an item from each queue in turn, so that their cache misses overlap.
func (t *Transfer) walkQueues(s *shard.Shard, visit Visitor) {
	t.queues = t.queues[:0]
	for class := range t.shards.Classes.Queued {
		for _, queue := range [...]lru.QueueID{lru.Main, lru.Small} {
			if list := s.Queues.Queue(class, queue).List(); list.Len() > 0 {
				head, _ := list.Ends()
				t.queues = append(t.queues, queueWalk{next: head, left: list.Len()})
			}
		}
	}
	for queues := t.queues; len(queues) > 0; {
		unfinished := queues[:0]
		for _, q := range queues {
			it, ok := s.Arena.Peek(q.next)
			if !ok || !it.Flags().Has(slabs.ItemLinked) {
				continue
			}
			q = queueWalk{it.Next(), q.left - 1, max(q.age, s.Order.Age(it))}
			if q.left > 0 {
				unfinished = append(unfinished, q)
				t.lines = append(t.lines[:0], q.next, q.next+cpu.CacheLine, q.next+2*cpu.CacheLine, q.next+3*cpu.CacheLine)
				t.shards.File.Prefetch(t.lines)
			}
			t.show(s, it, s.Hash(it), q.age, visit)
		}
		queues = unfinished
	}
}

// ExportKeys shows the live items that have the given hashes, each under its shard's lock.
func (t *Transfer) ExportKeys(hashes []hash.Hash, visit Visitor) {
	t.eachKey(hashes, func(s *shard.Shard, it slabs.Item, h hash.Hash) { t.show(s, it, h, s.Order.Age(it), visit) })
}

// RemoveKeys removes the items that have the given hashes.
func (t *Transfer) RemoveKeys(hashes []hash.Hash) {
	t.eachKey(hashes, func(s *shard.Shard, it slabs.Item, h hash.Hash) { s.Remove(h, it) })
}

func (t *Transfer) eachKey(hashes []hash.Hash, visit func(*shard.Shard, slabs.Item, hash.Hash)) {
	t.thread.Enter()
	defer t.thread.Leave()
	t.prefetchBuckets(len(hashes), func(i int) hash.Hash { return hashes[i] })
	for _, h := range hashes {
		s := t.shards.Lock(t.thread, h)
		t.found = t.found[:0] // Gathered first, since a visitor may change the index.
		if probe, ok := s.Index.Probe(h); ok {
			for c := probe.Candidates(); c != 0; c = c.Rest() {
				if it, ok := s.Arena.Chunk(probe.Offset(c)); ok && it.Flags().Has(slabs.ItemLinked) && s.Hash(it) == h {
					t.found = append(t.found, it)
				}
			}
		}
		for _, it := range t.found {
			visit(s, it, h)
		}
		s.Unlock()
	}
}

func (t *Transfer) show(s *shard.Shard, it slabs.Item, h hash.Hash, age uint32, visit Visitor) {
	r, now := &t.item, t.thread.Time.Now
	if !s.Servable(it, now) {
		return
	}
	var whole bool
	t.pieces, whole = s.Arena.Value(t.pieces[:0], it)
	if !whole {
		return
	}
	r.Key, r.Hash, r.CAS, r.ClientFlags = it.Key(), h, it.CAS(), it.ClientFlags()
	r.Expiry, r.Accessed, r.Age, r.Flags = it.Expiry(), now-mmapstore.Seconds(it.Idle(now)), age, it.Flags()
	visit(r, t.pieces)
}
