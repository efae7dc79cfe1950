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

// change runs a command that may change a key, and may store a value of about valueLen bytes.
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
	if c.storage.HasFlash() { // In a burst of writes, wait for flash instead of evicting.
		s.worker.Leave()
		c.storage.Cache().Flash.WaitForRoom()
		s.worker.Enter()
	}
	if op.Mode != cache.Set || op.Compare {
		c.removeIfExpired(s, key)
	}
	d := c.deadline(s, ttl)
	op.Expiry, op.ClientFlags = d.expiry, d.flags
	return s.worker.Store(key, &op, value, &s.item)
}

// Set stores a value with a TTL. It allocates nothing. If the value is too large or finds no
// room, the key's old value is deleted, since that is now out of date.
func (c *Cache) Set(key, value []byte, ttl time.Duration) error {
	c.loads.invalidate(key)
	return c.change(key, len(value), func(s *session, key cache.Key) cache.Status {
		return c.store(s, key, cache.StoreOp{}, value, ttl)
	})
}

// Add is Set, but fails with [ErrExists] if the key has a value.
func (c *Cache) Add(key, value []byte, ttl time.Duration) error {
	c.loads.invalidate(key)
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
	c.loads.invalidate(key)
	return c.change(key, len(value), func(s *session, key cache.Key) cache.Status {
		return c.store(s, key, cache.StoreOp{Compare: true, CAS: version}, value, ttl)
	})
}

// Delete removes a key, and reports whether it had a value. It also returns false if it fails, as
// after Close. [Typed.Delete] returns the error.
func (c *Cache) Delete(key []byte) bool {
	c.loads.invalidate(key)
	return c.delete(key, cache.DeleteOp{}) == nil
}

func (c *Cache) delete(key []byte, op cache.DeleteOp) error {
	return c.change(key, 0, func(s *session, key cache.Key) cache.Status {
		status := s.worker.Delete(key, &op, &s.item)
		if status == cache.OK && c.expired(s, &s.item) {
			return cache.NotFound
		}
		return status
	})
}

// maxRetries bounds the retries of a read followed by a write, when other goroutines change the key in between.
const maxRetries = 100

// Increment adds to a value that is a decimal number, and returns the sum. It stops at zero,
// and wraps around at 2^64. A key with no value starts from zero and gets the TTL; one that has
// a value keeps its own.
func (c *Cache) Increment(key []byte, delta int64, ttl time.Duration) (sum uint64, err error) {
	c.loads.invalidate(key)
	op := cache.ArithmeticOp{Decrement: delta < 0, Delta: uint64(max(delta, -delta)), Unpadded: true}
	err = c.change(key, 0, func(s *session, key cache.Key) cache.Status {
		status := cache.NotStored
		for tries := 0; status == cache.NotStored && tries < maxRetries; tries++ {
			c.removeIfExpired(s, key)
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

// Touch gives a key's value another TTL, and reports whether it had one. A TTL under five seconds
// is rounded down to the second if a server gave the item flags, or if there is no room to write
// the item again.
func (c *Cache) Touch(key []byte, ttl time.Duration) bool {
	if ttl < 0 { // This deletes the key.
		c.loads.invalidate(key)
	}
	return c.change(key, 0, func(s *session, key cache.Key) cache.Status {
		status := cache.Exists
		for tries := 0; status == cache.Exists && tries < maxRetries; tries++ {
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
	hadMillis := hasMillis(&s.item)
	if hadMillis || d.flags != 0 && s.item.ClientFlags == 0 {
		if status := c.rewrite(s, key, ttl); status != cache.NoMemory {
			return status
		}
	}
	if hadMillis || d.flags != 0 { // The millisecond cannot be stored, so expire early, not late.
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
	c.loads.invalidatePrefix(nil)
	s := c.enter()
	if s == nil {
		return ErrClosed
	}
	s.worker.Flush(0)
	return c.leave(s)
}
