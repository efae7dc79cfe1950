package warmcached

import (
	"math"
	"time"

	"github.com/warmcached/warmcached/internal/cache"
)

// The engine expires items by the second. An item with a short TTL also stores the millisecond
// at which it expires, in the low bits of its client flags. The high bits are then millisMark,
// which no memcached client uses.
const (
	shortTTL = 5 * time.Second

	millisMark = 0x7761_6c00
	millisMask = 1<<10 - 1
)

// TTL returns how long a key's value has left, or 0 if it never expires, and whether there is a
// value. Five seconds or more are rounded down to the second. It also takes a long key of a
// [Typed]. It does not count as a read.
func (c *Cache) TTL(key []byte) (left time.Duration, ok bool) {
	if !validKey(key) {
		key = storedKey(string(key))
	}
	s := c.enter()
	if s == nil {
		return 0, false
	}
	ok = peek(s, s.worker.Key(key))
	if ok && s.item.Expiry != 0 {
		left = expiryTime(s, &s.item).Sub(c.now())
		ok = left > 0
	}
	if c.leave(s) != nil || !ok {
		return 0, false
	}
	if left >= shortTTL {
		left = left.Truncate(time.Second)
	} else if left > time.Millisecond { // Less would become 0, which means never.
		left = left.Truncate(time.Millisecond)
	}
	return left, true
}

// deadline is an item's expiry, as the engine stores it.
type deadline struct {
	expiry cache.Seconds
	flags  uint32
}

func (c *Cache) deadline(s *session, ttl time.Duration) deadline {
	switch {
	case ttl == 0:
		return deadline{}
	case ttl < 0:
		return deadline{expiry: 1}
	}
	end, reading := c.now().Add(ttl), s.worker.Time()
	if ttl >= shortTTL {
		end = end.Add(-time.Nanosecond) // A whole second needs no rounding up.
	}
	d := deadline{expiry: cache.Seconds(min(end.Unix()+1-int64(reading.Wall)+int64(reading.Now), math.MaxUint32))}
	if ttl < shortTTL {
		d.flags = millisMark | uint32((end.Nanosecond()+1e6-1)/1e6)
	}
	return d
}

func (d deadline) roundedDown() deadline {
	if d.expiry > 1 { // Zero means never.
		d.expiry--
	}
	return deadline{expiry: d.expiry}
}

func hasMillis(item *cache.Item) bool {
	return item.ClientFlags&^millisMask == millisMark && item.Expiry != 0
}

// expiryTime returns when an item expires. It must have an expiry.
func expiryTime(s *session, item *cache.Item) time.Time {
	second := s.worker.Time().Unix(item.Expiry)
	if hasMillis(item) {
		return time.UnixMilli((second-1)*1000 + int64(item.ClientFlags&millisMask))
	}
	return time.Unix(second, 0)
}

// expired reports whether an item that the engine still has is past its millisecond.
func (c *Cache) expired(s *session, item *cache.Item) bool {
	return hasMillis(item) && !c.now().Before(expiryTime(s, item))
}

// removeIfExpired removes such an item, before a command that depends on whether the key exists.
func (c *Cache) removeIfExpired(s *session, key cache.Key) {
	if peek(s, key) && c.expired(s, &s.item) {
		s.worker.Delete(key, &cache.DeleteOp{Compare: true, CAS: s.item.CAS}, &s.item)
	}
}

// peek reads a key's item into the session, without its value and without counting a read.
func peek(s *session, key cache.Key) bool {
	return s.worker.Get(key, &cache.GetOp{NoValue: true, NoBump: true, Uncounted: true}, &s.item) == cache.OK
}
