package resize

import (
	"context"

	"github.com/warmcached/warmcached/internal/cache/room"
	"github.com/warmcached/warmcached/mmapstore"
)

func (r *Resizer) shrink(ctx context.Context, size int64) error {
	r.Pins.BeginShrink()
	defer r.Pins.EndShrink()
	// A cache just short of a power of two can keep its shards, and the items that
	// merging them would cost.
	if int64(len(r.Shards.All())-1)*mmapstore.MinShardSize >= size {
		for len(r.Shards.All()) > mmapstore.ShardsFor(size) {
			if err := r.merge(ctx); err != nil {
				return err
			}
		}
	}
	limit := mmapstore.PageID(size / mmapstore.PageSize)
	r.file.Retire(limit)
	if err := r.vacateFrom(ctx, limit); err != nil {
		r.file.Retire(r.file.Pages())
		return err
	}
	return r.file.Shrink(r.Threads.Wait)
}

// vacateFrom empties the pages from limit on, and waits for those that are pinned.
func (r *Resizer) vacateFrom(ctx context.Context, limit mmapstore.PageID) error {
	for pauses := 0; ; pauses++ {
		if pauses == pausesBeforeBar {
			r.Pins.Bar(limit)
		}
		for page := limit; page < r.file.Pages(); page++ {
			if err := r.vacate(ctx, page, limit); err != nil {
				return err
			}
		}
		if r.file.Retired() {
			return nil
		}
		if err := awaitPins(ctx, pauses); err != nil {
			return err
		}
	}
}

// vacate tries once to move a page's contents below limit, making room there if it must.
func (r *Resizer) vacate(ctx context.Context, page, limit mmapstore.PageID) error {
	m := &r.mover
	defer m.room.Release()
	for wanted := 0; ctx.Err() == nil; {
		owner, _ := r.file.Owner(page)
		if owner.Kind == mmapstore.FreePage || int(owner.Shard) >= len(r.Shards.All()) {
			return nil
		}
		stuck := false
		m.thread.Do(func() {
			if m.room.Hold(wanted, room.Borrowing) {
				wanted = r.relocate(page, limit, owner)
			} else {
				stuck = !m.room.Step(room.Request{Access: room.Borrowing}, wanted)
			}
		})
		if stuck && r.Pins.Bytes() == 0 {
			return errDoesNotFit
		}
		if stuck || wanted == 0 {
			return nil
		}
	}
	return ctx.Err()
}

func (r *Resizer) relocate(page, limit mmapstore.PageID, owner mmapstore.Owner) (wanted int) {
	s, m := r.Shards.All()[owner.Shard], &r.mover
	s.Visit(m.thread, func() {
		r.Shards.Recovery.VerifyLocked(m.thread, s)
		if now, _ := r.file.Owner(page); now == s.Arena.Owner(owner.Kind) {
			wanted = m.room.Relocate(s, page, limit)
		}
	})
	return wanted
}
