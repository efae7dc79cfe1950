package resize

import (
	"context"

	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/cache/room"
	"github.com/warmcached/warmcached/internal/cache/shard"
	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// Splitting and merging both copy items to the shard that is to have them, then
// commit the number of shards, then remove the originals. A kill on either side
// of the commit leaves items in a shard that their hash does not choose. That
// shard is busy, so the pass drops them before it serves.

// partFilledPages is what a copy can need beyond its items' own: one for each class.
const partFilledPages = int(slabs.ChainClass) + 1

// split adds a shard, with about half of the items of its parent. It declines if
// that would take evictions, unless the shards are far too large.
func (r *Resizer) split() (done bool) {
	m := &r.mover
	m.thread.Enter()
	defer m.thread.Leave()
	defer m.room.Release()
	id := mmapstore.ShardID(len(r.Shards.All()))
	mayEvict := r.Undersharded() && r.Pool.Evicts()
	need := len(r.file.PagesOf(nil, hash.Parent(id)))*5/8 + partFilledPages
	if r.file.FreePages() < need && !mayEvict || !m.room.Gather(room.Request{Access: room.Borrowing}, need) {
		return false
	}
	parent, child := r.Shards.All()[hash.Parent(id)], r.Shards.NewChild()
	r.visitBoth(parent, child, func() {
		done = r.copyOut(parent, child, mayEvict)
		if done {
			r.Shards.CommitSplit(child)
			r.removeStrays(parent)
		}
	})
	if !done {
		r.releasePages(id)
	}
	return done
}

// visitBoth runs f with two shards locked and verified, unless a flush comes between them.
func (r *Resizer) visitBoth(parent, child *shard.Shard, f func()) {
	t := r.mover.thread
	parent.Visit(t, func() {
		r.Shards.Recovery.VerifyLocked(t, parent)
		child.Visit(t, func() {
			r.Shards.Recovery.VerifyLocked(t, child)
			if parent.Arena.Epoch() == child.Arena.Epoch() {
				f()
			}
		})
	})
}

// copyOut gives a new shard its items. Far more than half can leave, as large values can,
// so it may find no room for them.
func (r *Resizer) copyOut(parent, child *shard.Shard, mayEvict bool) bool {
	id := child.Arena.Shard()
	for _, it := range lru.ColdestFirst(parent.Queues) {
		if parent.Hash(it).Shard(int(id)+1) != id || r.mover.transfer(parent, child, it) {
			continue
		}
		if !mayEvict {
			return false
		}
		r.Pool.CountEviction(r.mover.thread, it)
	}
	return true
}

// removeStrays removes the items of a locked shard that are routed to another.
func (r *Resizer) removeStrays(s *shard.Shard) {
	for _, it := range lru.ColdestFirst(s.Queues) {
		if h := s.Hash(it); r.Shards.Of(h) != s {
			s.Remove(h, it)
		}
	}
	for room.Compact(r.mover.thread, s, 1) || room.ShrinkIndex(s) { //nolint:revive // The conditions do the work.
	}
}

// merge moves the items of the last shard into its parent.
func (r *Resizer) merge(ctx context.Context) (err error) {
	m, shards := &r.mover, r.Shards.All()
	defer m.room.Release()
	id := mmapstore.ShardID(len(shards) - 1)
	parent, child := shards[hash.Parent(id)], shards[id]
	if err := r.gatherForMerge(ctx, id); err != nil {
		return err
	}
	m.thread.Do(func() {
		r.visitBoth(parent, child, func() {
			if r.copyIn(parent, child) {
				r.Shards.CommitMerge(parent)
				r.retired = child
			} else {
				r.removeStrays(parent)
				err = errDoesNotFit
			}
		})
	})
	if err != nil {
		return err
	}
	return r.freeRetired(ctx)
}

func (r *Resizer) copyIn(parent, child *shard.Shard) bool {
	for i, it := range lru.ColdestFirst(parent.Queues, child.Queues) {
		switch {
		case i == 0:
			parent.Queues.Rotate(it) // This deals the two shards' items into one order.
		case r.mover.transfer(child, parent, it):
		case r.Pool.Evicts():
			r.Pool.CountEviction(r.mover.thread, it)
		default:
			return false
		}
	}
	return true
}

// gatherForMerge takes as many pages as the shard has, evicting if it must.
func (r *Resizer) gatherForMerge(ctx context.Context, id mmapstore.ShardID) error {
	m := &r.mover
	var pages []mmapstore.PageID
	for ctx.Err() == nil {
		pages = r.file.PagesOf(pages[:0], id)
		if m.room.Hold(len(pages), room.Borrowing) {
			return nil
		}
		stuck := false
		m.thread.Do(func() { stuck = !m.room.Step(room.Request{Access: room.Borrowing}, len(pages)) })
		if stuck {
			return errDoesNotFit
		}
	}
	return ctx.Err()
}

// freeRetired frees the pages of the shard that was merged away, once its last pin has gone.
func (r *Resizer) freeRetired(ctx context.Context) error {
	if r.retired == nil {
		return nil
	}
	for pauses := 0; r.retired.HasPins(); pauses++ {
		if err := awaitPins(ctx, pauses); err != nil {
			return err
		}
	}
	r.releasePages(r.retired.Arena.Shard())
	r.retired = nil
	return nil
}

// releasePages frees the pages of a shard that no key is routed to.
func (r *Resizer) releasePages(id mmapstore.ShardID) {
	for _, page := range r.file.PagesOf(nil, id) {
		r.file.Release(page, id)
	}
}
