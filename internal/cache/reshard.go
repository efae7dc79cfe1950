package cache

import (
	"context"
	"slices"

	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// Splitting and merging both copy items to the shard that is to have them, then
// commit the number of shards, then remove the originals. A kill on either side
// of the commit leaves items in a shard that their hash does not choose. That
// shard is busy, so the pass drops them before it serves.

// reshardSlack is the pages that a copy can need beyond its items' own: one
// part-filled for each class.
const reshardSlack = classCount

// split adds a shard, with about half of the items of its parent. It declines if
// that would take evictions, unless the shards are far too large.
func (w *Worker) split() bool {
	c := w.cache
	w.enterQuietly()
	defer w.Leave()
	defer w.finish()
	shards := c.shards()
	id := mmapstore.ShardID(len(shards))
	parent := shards[hash.Parent(id)]
	need := len(c.file.PagesOf(nil, hash.Parent(id)))*5/8 + reshardSlack
	if c.file.FreePages() < need && !c.undersharded() || !w.gather(nil, need) {
		return false
	}
	child := c.newEmptyShard(id)
	child.acquire()
	w.visit(parent, func() {
		w.ensureVerified(parent)
		// A flush may have come since either was opened: they must agree on it.
		child.Arena.SetEpoch(parent.Arena.Epoch())
		child.Enter()
		leaves := func(it slabs.Item) bool { return parent.Hash(it).Shard(len(shards)+1) == id }
		for _, it := range lru.ColdestFirst(parent.Queues) {
			if leaves(it) && !w.transfer(parent, child, it) {
				if !c.undersharded() {
					return
				}
				w.noteEviction(it)
			}
		}
		c.commitShards(append(slices.Clip(shards), child))
		for _, it := range lru.ColdestFirst(parent.Queues) {
			if leaves(it) {
				parent.Unlink(parent.Hash(it), it)
			}
		}
		for w.compact(parent, 1) { // The condition does the work.
		}
	})
	w.unlock(child)
	if len(c.shards()) == len(shards) { // Far more than half would have left, as large values can.
		c.releasePages(id)
		return false
	}
	return true
}

// merge moves the items of the last shard into its parent.
func (w *Worker) merge(ctx context.Context) error {
	c := w.cache
	shards := c.shards()
	id := mmapstore.ShardID(len(shards) - 1)
	child, parent := shards[id], shards[hash.Parent(id)]
	if err := w.gatherForMerge(ctx, id); err != nil {
		return err
	}
	w.enterQuietly()
	w.visit(parent, func() {
		w.ensureVerified(parent)
		w.visit(child, func() {
			w.ensureVerified(child)
			if parent.Arena.Epoch() != child.Arena.Epoch() { // A flush came between the two.
				return
			}
			for i, it := range lru.ColdestFirst(parent.Queues, child.Queues) {
				if i == 0 {
					parent.Queues.Rotate(it) // This deals the two shards' items into one order.
				} else if !w.transfer(child, parent, it) {
					w.noteEviction(it)
				}
			}
			parent.cas = parent.casEnd // Its next block is above all of the child's.
			parent.inherited += child.inherited
			child.retired = true
			c.commitShards(shards[:id])
		})
	})
	w.finish()
	w.Leave()
	if len(c.shards()) == len(shards) {
		return ctx.Err()
	}
	return c.dissolve(ctx, child)
}

// gatherForMerge takes as many pages as the shard has, evicting if it must.
func (w *Worker) gatherForMerge(ctx context.Context, id mmapstore.ShardID) error {
	var pages []mmapstore.PageID
	for search := (pageSearch{}); ; {
		if pages = w.cache.file.PagesOf(pages[:0], id); len(w.spare) >= len(pages) {
			return nil
		}
		w.enterQuietly()
		page, ok := w.cache.file.Take()
		if ok {
			w.spare, search = append(w.spare, page), pageSearch{}
		}
		err := ctx.Err()
		if !ok && !w.reclaim(&search, search.steps > maxSteps) {
			err = errCannotShrink
		}
		if err != nil {
			w.finish()
		}
		if w.Leave(); err != nil {
			return err
		}
	}
}

// dissolve frees the pages of a retired shard, once its last pin has gone.
func (c *Cache) dissolve(ctx context.Context, s *shard) error {
	for {
		s.mu.Lock()
		pinned := s.Arena.HasPins()
		s.mu.Unlock()
		if !pinned {
			break
		}
		if !sleep(ctx, retryPause) {
			c.undissolved = s
			return ctx.Err()
		}
	}
	c.releasePages(s.Arena.Shard())
	c.undissolved = nil
	return nil
}

// releasePages frees the pages of a shard that no key is routed to.
func (c *Cache) releasePages(id mmapstore.ShardID) {
	for _, page := range c.file.PagesOf(nil, id) {
		c.file.Release(page, id)
	}
}

func (c *Cache) commitShards(shards routes) {
	c.file.Update(func(super *mmapstore.Superblock) { super.Shards = uint32(len(shards)) })
	c.routes.Store(&shards)
}

// transfer copies an item between two locked shards, with the pages at hand, and
// reports whether it found room.
func (w *Worker) transfer(from, to *shard, it slabs.Item) bool {
	defer w.dropAssembly()
	w.thrift = harmless
	var whole bool
	w.pieces, whole = from.Arena.Value(w.pieces[:0], it)
	return whole && w.assemble(w.pieces) && w.adopt(to, from.Hash(it), it) == OK
}

// adopt links a copy of an item, whose value has been assembled, into a locked
// shard that does not have its key. The copy keeps all that the original had.
func (w *Worker) adopt(s *shard, h hash.Hash, it slabs.Item) Status {
	draft := slabs.Draft{Key: it.Key(), CAS: it.CAS(), ClientFlags: it.ClientFlags(), Expiry: it.Expiry(), Flags: it.Flags()}
	draft.Bulk, draft.Rest = w.assembled()
	duplicate, ok := w.build(s, &draft, slabs.Item{})
	if !ok {
		return needPage
	}
	s.Link(h, duplicate, slabs.Item{}, it.Flags(), w.time.now-Seconds(it.Idle(w.time.now)))
	return OK
}
