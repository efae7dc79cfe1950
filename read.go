package warmcached

import (
	"iter"
	"slices"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/slabs"
)

func validKey(key []byte) bool { return len(key) > 0 && len(key) <= slabs.MaxKeyLength }

// Get appends a key's value to dst. On a miss it returns dst as it is, and false. It allocates
// nothing if dst has room.
func (c *Cache) Get(dst, key []byte) ([]byte, bool) {
	value, _, err := c.get(dst, key, &cache.GetOp{})
	return value, err == nil
}

// GetVersion is Get, and also returns the value's version, for [Cache.CompareAndSwap].
func (c *Cache) GetVersion(dst, key []byte) (value []byte, version uint64, ok bool) {
	value, version, err := c.get(dst, key, &cache.GetOp{})
	return value, version, err == nil
}

// get appends a key's value to dst. A miss is ErrNotFound.
func (c *Cache) get(dst, key []byte, op *cache.GetOp) (value []byte, version uint64, err error) {
	if !validKey(key) {
		return dst, 0, ErrKey
	}
	s := c.lock()
	if s == nil {
		return dst, 0, ErrClosed
	}
	hashed := s.worker.Key(key)
	s.worker.EnterFor([]cache.Key{hashed}, nil)
	value, ok := c.read(s, dst, hashed, op)
	version = s.item.CAS
	if err := c.leave(s); err != nil {
		return dst, 0, err
	}
	if !ok {
		return dst, 0, ErrNotFound
	}
	return value, version, nil
}

// read appends a value to dst, and leaves its item in the session.
func (c *Cache) read(s *session, dst []byte, key cache.Key, op *cache.GetOp) ([]byte, bool) {
	item := &s.item
	if s.worker.Get(key, op, item) != cache.OK {
		return dst, false
	}
	if item.Pin.Held() {
		defer s.worker.Unpin(item.Pin)
	}
	if c.expired(s, item) {
		return dst, false
	}
	if !item.Pin.Held() {
		return append(dst, item.Value...), true
	}
	dst = slices.Grow(dst, item.Len)
	for _, piece := range item.Pieces {
		dst = append(dst, piece...)
	}
	return dst, true
}

// GetMany returns the values of some keys, with nil for each that misses. It is faster than a
// Get for each, since it prefetches them together. It overwrites dst, which may be nil or an
// earlier result, and reuses its memory.
func (c *Cache) GetMany(dst, keys [][]byte) [][]byte {
	dst = slices.Grow(dst[:0], len(keys))[:len(keys)]
	for first := 0; first < len(keys); first += cache.MaxBatch {
		end := min(first+cache.MaxBatch, len(keys))
		if !c.getBatch(dst[first:end], keys[first:end]) {
			clear(dst[first:end])
		}
	}
	return dst
}

func (c *Cache) getBatch(values, keys [][]byte) bool {
	s := c.lock()
	if s == nil {
		return false
	}
	s.keys = s.keys[:0]
	for _, key := range keys {
		s.keys = append(s.keys, s.worker.Key(key))
	}
	s.worker.EnterFor(s.keys, nil)
	for i, key := range s.keys {
		value, ok := values[i][:0], validKey(key.Bytes)
		if ok {
			value, ok = c.read(s, value, key, &cache.GetOp{})
		}
		switch {
		case !ok:
			value = nil
		case value == nil:
			value = []byte{}
		}
		values[i] = value
	}
	clear(s.keys) // Keep no reference to the caller's keys.
	return c.leave(s) == nil
}

// All yields each key and its value, in no order. Both are valid only until the next iteration.
// The loop may use the cache: a key that exists throughout is yielded once. All does not count as a read.
func (c *Cache) All() iter.Seq2[[]byte, []byte] {
	return func(yield func(key, value []byte) bool) {
		var keys [][]byte
		var value []byte
		for cursor, more := uint64(0), true; more; more = cursor != 0 {
			keys, cursor = c.scan(keys[:0], cursor)
			for _, key := range keys {
				var err error
				value, _, err = c.get(value[:0], key, &cache.GetOp{NoBump: true, Uncounted: true})
				if err == nil && !yield(key, value) {
					return
				}
			}
		}
	}
}

// scan appends the next few keys. The cursor that it returns is zero at the end.
func (c *Cache) scan(keys [][]byte, cursor uint64) ([][]byte, uint64) {
	s := c.enter()
	if s == nil {
		return keys, 0
	}
	cursor = s.worker.Scan(cursor, func(key []byte, _ *cache.Item) { keys = append(keys, slices.Clone(key)) })
	_ = c.leave(s) // All reads each key again, and sees the error then.
	return keys, cursor
}
