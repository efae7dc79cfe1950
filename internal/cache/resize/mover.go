package resize

import (
	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/cache/large"
	"github.com/warmcached/warmcached/internal/cache/room"
	"github.com/warmcached/warmcached/internal/cache/shard"
	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// mover copies items between shards. A copy keeps all that the original had, its age
// included.
type mover struct {
	thread *shard.Thread
	room   *room.Allocator
	pieces [][]byte
	value  large.Copy
}

func newMover(pool *room.Pool, t *shard.Thread) mover {
	return mover{thread: t, room: pool.NewThoroughAllocator(t)}
}

// transfer copies an item between two locked shards, with the pages that are at hand or
// free, and reports whether it found room.
func (m *mover) transfer(from, to *shard.Shard, it slabs.Item) bool {
	if !m.room.Hold(large.Pages(it.ValueLen()), room.Borrowing) {
		return false
	}
	defer m.value.Drop(&m.room.Hand)
	draft, ok := m.draft(from, it, to.Arena.File())
	if !ok {
		return false
	}
	h := from.Hash(it)
	duplicate, ok := m.room.Place(to, h, &draft, room.Borrowing)
	if ok {
		m.link(to, h, duplicate, from, it)
	}
	return ok
}

// draft copies an item's value into pages in hand, which belong to file.
func (m *mover) draft(from *shard.Shard, it slabs.Item, file *mmapstore.File) (draft slabs.Draft, whole bool) {
	m.pieces, whole = from.Arena.Value(m.pieces[:0], it)
	if !whole {
		return draft, false
	}
	draft = slabs.Draft{Key: it.Key(), CAS: it.CAS(), ClientFlags: it.ClientFlags(), Expiry: it.Expiry(), Flags: it.Flags()}
	m.value.Fill(file, &m.room.Hand, m.pieces)
	m.value.Into(&draft)
	return draft, true
}

func (m *mover) link(to *shard.Shard, h hash.Hash, duplicate slabs.Item, from *shard.Shard, it slabs.Item) {
	now := m.thread.Time.Now
	flags := to.Order.Restamp(duplicate, it.Flags(), from.Order.Age(it))
	to.Link(h, duplicate, slabs.Item{}, flags, now-mmapstore.Seconds(it.Idle(now)))
}

// CopyItems copies the items of one cache, coldest first, into an empty one that has the
// same seed and a pool that evicts. Nothing else may use either. If they do not all fit,
// the older ones go. It calls progress after each item.
func CopyItems(from, to *shard.Table, pool *room.Pool, t *shard.Thread, progress func()) {
	m, shards := newMover(pool, t), from.All()
	queues := make([]*lru.Queues, len(shards))
	for i, s := range shards {
		queues[i] = s.Queues
	}
	for i, it := range lru.ColdestFirst(queues...) {
		m.copyItem(shards[i], it, to)
		progress()
	}
}

func (m *mover) copyItem(from *shard.Shard, it slabs.Item, to *shard.Table) {
	defer m.room.Release()
	h := from.Hash(it)
	request := room.Request{Keep: h}
	if !large.Fits(to.File, it.ValueLen()) || !m.room.Gather(request, large.Pages(it.ValueLen())) {
		return
	}
	defer m.value.Drop(&m.room.Hand)
	draft, whole := m.draft(from, it, to.File)
	for done := !whole; !done; done = done || !m.room.Reclaim(request) {
		s := to.Lock(m.thread, h)
		var duplicate slabs.Item
		if duplicate, done = m.room.Build(s, h, &draft, slabs.Item{}); done {
			m.link(s, h, duplicate, from, it)
		}
		s.Unlock()
	}
}
