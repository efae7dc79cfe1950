package warmcached

import (
	"cmp"
	"strconv"
	"time"

	"github.com/warmcached/warmcached/internal/cache"
)

var statusErrors = [...]error{
	cache.NotFound:   ErrNotFound,
	cache.NotStored:  ErrExists,
	cache.Exists:     ErrExists,
	cache.NotANumber: ErrNotNumber,
	cache.TooLarge:   ErrTooLarge,
	cache.NoMemory:   ErrNoRoom,
}

// change runs a command that may change a key, and store a value of about this length.
func (c *Cache) change(key []byte, valueLen int, command func(*session, cache.Key) cache.Status) error {
	if !validKey(key) {
		return ErrKey
	}
	s := c.lock()
	if s == nil {
		return ErrClosed
	}
	hashed := s.worker.Key(key)
	s.worker.EnterFor([]cache.Key{hashed}, []cache.Intent{s.worker.ToStore(hashed, valueLen)})
	status := command(s, hashed)
	return cmp.Or(c.leave(s), statusErrors[status])
}

func (c *Cache) store(s *session, key cache.Key, op cache.StoreOp, value []byte, ttl time.Duration) cache.Status {
	if c.storage.flash != nil { // A burst waits for the disk, rather than evict.
		s.worker.Leave()
		c.storage.cache.Flash.WaitForRoom()
		s.worker.Enter()
	}
	if op.Mode != cache.Set || op.Compare {
		c.expire(s, key)
	}
	d := c.deadline(s, ttl)
	op.Expiry, op.ClientFlags = d.expiry, d.flags
	return s.worker.Store(key, &op, value, &s.item)
}

// Set gives a key a value, for the length of a TTL. It allocates nothing. If it fails for the
// value's sake, the key has none afterwards, rather than an outdated one.
func (c *Cache) Set(key, value []byte, ttl time.Duration) error {
	c.loads.cancel(key)
	return c.change(key, len(value), func(s *session, key cache.Key) cache.Status {
		return c.store(s, key, cache.StoreOp{}, value, ttl)
	})
}

// Add is Set, but fails with [ErrExists] if the key has a value.
func (c *Cache) Add(key, value []byte, ttl time.Duration) error {
	c.loads.cancel(key)
	return c.add(key, value, ttl)
}

func (c *Cache) add(key, value []byte, ttl time.Duration) error {
	return c.change(key, len(value), func(s *session, key cache.Key) cache.Status {
		return c.store(s, key, cache.StoreOp{Mode: cache.Add}, value, ttl)
	})
}

// CompareAndSwap is Set, but only if the key's value still has the version that
// [Cache.GetVersion] gave. If not, it fails with [ErrExists] or [ErrNotFound].
func (c *Cache) CompareAndSwap(key []byte, version uint64, value []byte, ttl time.Duration) error {
	c.loads.cancel(key)
	return c.change(key, len(value), func(s *session, key cache.Key) cache.Status {
		return c.store(s, key, cache.StoreOp{Compare: true, CAS: version}, value, ttl)
	})
}

// Delete removes a key, and reports whether it had a value. After Close it removes nothing.
func (c *Cache) Delete(key []byte) bool {
	c.loads.cancel(key)
	return c.change(key, 0, func(s *session, key cache.Key) cache.Status {
		status := s.worker.Delete(key, &cache.DeleteOp{}, &s.item)
		if status == cache.OK && c.overdue(s, &s.item) {
			return cache.NotFound
		}
		return status
	}) == nil
}

// maxRaces bounds the tries of a call that takes two steps, when others keep getting between them.
const maxRaces = 100

// Increment adds to a value that is a decimal number, and returns the sum. It stops at zero,
// and wraps around at 2^64. A key with no value starts from zero and gets the TTL; one that has
// a value keeps its own.
func (c *Cache) Increment(key []byte, delta int64, ttl time.Duration) (sum uint64, err error) {
	c.loads.cancel(key)
	op := cache.ArithmeticOp{Decrement: delta < 0, Delta: uint64(max(delta, -delta)), Unpadded: true}
	err = c.change(key, 0, func(s *session, key cache.Key) cache.Status {
		status := cache.NotStored
		for tries := 0; status == cache.NotStored && tries < maxRaces; tries++ {
			c.expire(s, key)
			status = s.worker.Arithmetic(key, &op, &s.item)
			sum = s.item.Number
			if status == cache.NotFound {
				sum = uint64(max(delta, 0))
				status = c.store(s, key, cache.StoreOp{Mode: cache.Add}, strconv.AppendUint(nil, sum, 10), ttl)
			}
		}
		return status
	})
	if err != nil {
		return 0, err
	}
	return sum, nil
}

// Touch gives a key's value another TTL, and reports whether it had one.
func (c *Cache) Touch(key []byte, ttl time.Duration) bool {
	return c.change(key, 0, func(s *session, key cache.Key) cache.Status {
		status := cache.Exists
		for tries := 0; status == cache.Exists && tries < maxRaces; tries++ {
			status = c.touch(s, key, ttl)
		}
		return status
	}) == nil
}

func (c *Cache) touch(s *session, key cache.Key, ttl time.Duration) cache.Status {
	if _, ok := c.read(s, nil, key, &cache.GetOp{NoValue: true, Uncounted: true}); !ok {
		return cache.NotFound
	}
	d := c.deadline(s, ttl)
	shortLived := isShortLived(&s.item)
	if shortLived || d.flags != 0 && s.item.ClientFlags == 0 {
		if status := c.rewrite(s, key, ttl); status != cache.NoMemory {
			return status
		}
	}
	if shortLived || d.flags != 0 { // With no millisecond of its own, it must rather end early.
		d = d.roundedDown()
	}
	return s.worker.Get(key, &cache.GetOp{Touch: true, Expiry: d.expiry, NoValue: true}, &s.item)
}

// rewrite stores a value again, since nothing else can change the millisecond in its flags.
func (c *Cache) rewrite(s *session, key cache.Key, ttl time.Duration) cache.Status {
	value, ok := c.read(s, nil, key, &cache.GetOp{Uncounted: true})
	if !ok {
		return cache.NotFound
	}
	return c.store(s, key, cache.StoreOp{Compare: true, CAS: s.item.CAS, NewCAS: s.item.CAS}, value, ttl)
}

// Clear removes every key, in constant time.
func (c *Cache) Clear() error {
	c.loads.cancelAll()
	s := c.enter()
	if s == nil {
		return ErrClosed
	}
	s.worker.Flush(0)
	return c.leave(s)
}
