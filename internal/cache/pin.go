package cache

import "github.com/warmcached/warmcached/slabs"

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

// lend gives the caller an item's value. Past the budget a large one is a miss.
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
	if !s.Arena.Pinned(it) && w.cache.pinned.Load()+int64(out.Len) > w.cache.pinBudget() {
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
