package cache

import (
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// pinFrom is the length from which a value is sent from the mapping, not copied.
const pinFrom = 16 << 10

// Pin keeps an item's bytes in place while they are being sent.
type Pin struct {
	shard *shard
	item  slabs.Item
}

// Held reports whether p is a pin, and not the zero value.
func (p Pin) Held() bool { return p.shard != nil }

// pinBudget is how much of the cache slow clients can hold between them, in
// items that they have not read and values that they have not finished sending.
func (c *Cache) pinBudget() int64 {
	return max(c.Size()/2, int64(c.config.MaxValueLen)*9/8)
}

// UnderPressure reports whether clients that hold pins or uploads, and are making
// no progress, are in the way of others.
func (c *Cache) UnderPressure() bool {
	return c.pinned.Load() > c.pinBudget()/2 || c.shrinking.Load()
}

// mayPin reports whether a pin on an item of a locked shard would stay within the
// budget, and out of the way of a shrink that has waited long enough.
func (c *Cache) mayPin(s *shard, it slabs.Item) bool {
	if barred := mmapstore.PageID(c.barredFrom.Load()); barred != 0 && lastPage(s, it) >= barred {
		return false
	}
	return s.Arena.Pinned(it) || c.pinned.Load()+int64(it.ValueLen()) <= c.pinBudget()
}

// lastPage returns the highest page that holds any of an item.
func lastPage(s *shard, it slabs.Item) mmapstore.PageID {
	last := it.Offset()
	for chain := s.Arena.Chain(it); chain.Next(); {
		last = max(last, chain.Part().Offset())
	}
	return last.Page()
}

// lend gives the caller an item's value. A large one that may not be pinned is a miss.
func (w *Worker) lend(s *shard, it slabs.Item, out *Item) bool {
	var whole bool
	if w.pieces, whole = s.Arena.Value(w.pieces[:0], it); !whole {
		s.Arena.Fault()
		return false
	}
	if out.Len < pinFrom {
		w.value = concat(w.value[:0], w.pieces)
		out.Value = w.value
		return true
	}
	if !w.cache.mayPin(s, it) {
		w.count(0, PinsRefused)
		return false
	}
	out.Pin, out.Pieces = w.pin(s, it), w.pieces
	return true
}

func (w *Worker) pin(s *shard, it slabs.Item) Pin {
	if s.Arena.Pin(it) {
		w.cache.pinned.Add(int64(it.ValueLen()))
	}
	return Pin{s, it}
}

// Unpin releases a pin. It can be another worker's.
func (w *Worker) Unpin(p Pin) {
	length := p.item.ValueLen()
	p.shard.acquire()
	if p.shard.Arena.Unpin(p.item) {
		w.cache.pinned.Add(-int64(length))
	}
	w.unlock(p.shard)
}

func concat(dst []byte, pieces [][]byte) []byte {
	for _, piece := range pieces {
		dst = append(dst, piece...)
	}
	return dst
}
