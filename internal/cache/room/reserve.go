package room

import (
	"sync/atomic"

	"github.com/warmcached/warmcached/internal/cache/shard"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// A value is never overwritten in place, or a kill could leave neither the old nor the
// new. So even an update of the same size needs room for a moment, and without evictions
// a full cache would have none. The last free pages are therefore kept back.

// Access says how many of the reserved pages may be taken.
type Access uint8

// The kinds of access.
const (
	Ordinary    Access = iota // none
	afterDelete               // a page for each shard, since what was freed can be in another
	Borrowing                 // all, by a change that gives back as many as it takes
)

// itemPages is what an item's own chunk and its parts can need.
const itemPages = 2

type reserve struct {
	valuePages int // of the largest value

	// Only without evictions:
	deleted      atomic.Int64  // bytes that deletes have freed and stores have yet to use
	deletedPages atomic.Int64  // the same, for the whole pages of large values
	owed         atomic.Int64  // pages that were not repaid, as the old item was still pinned
	exhausted    atomic.Uint64 // the epoch and second in which no shard had anything to give
}

// reserved returns how many free pages an access must leave.
func (p *Pool) reserved(access Access) int {
	pages := int(p.shards.File.Pages())
	switch {
	case access == Borrowing:
		return 0
	case !p.noEvictions: // For a later run without evictions.
		return min(itemPages, pages/256)
	}
	forUpdates := itemPages + min(p.reserve.valuePages, pages/32)
	if access == afterDelete {
		return forUpdates
	}
	return forUpdates + len(p.shards.All())
}

// Deleted must precede a client's deletion of an item.
func (p *Pool) Deleted(s *shard.Shard, it slabs.Item) {
	if p.noEvictions {
		p.reserve.deleted.Add(int64(s.Arena.Footprint(it)))
		p.reserve.deletedPages.Add(int64(s.Arena.Footprint(it) / mmapstore.PageSize))
		p.reserve.exhausted.Store(0)
	}
}

// TakeFreedPages reports whether deletes have freed so many whole pages, which may have gone
// to refill the reserve. If so, they are the caller's to take from it.
func (p *Pool) TakeFreedPages(n int) bool {
	if p.reserve.deletedPages.Load() < int64(n) {
		return false
	}
	p.reserve.deletedPages.Add(-int64(n))
	return true
}

func (r *reserve) stored(bytes int) {
	if deleted := r.deleted.Load(); deleted > 0 {
		left := r.deleted.Add(-min(deleted, int64(bytes)))
		r.deletedPages.Store(min(r.deletedPages.Load(), left/mmapstore.PageSize))
	}
}

func (p *Pool) moment(now mmapstore.Seconds) uint64 {
	return uint64(p.shards.File.Epoch())<<32 | uint64(now)
}
