package warmcached

import (
	"math"
	"time"

	"github.com/warmcached/warmcached/internal/cache"
)

// The engine expires items by the second. An item with a short TTL has the millisecond of its
// last second in its client flags, under a mark that no memcached client uses.
const (
	shortTTL = 5 * time.Second

	millisMark = 0x7761_6c00
	millisMask = 1<<10 - 1
)

// deadline is when an item ends.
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
	if d.expiry > 1 { // Zero is for ever.
		d.expiry--
	}
	return deadline{expiry: d.expiry}
}

func isShortLived(item *cache.Item) bool {
	return item.ClientFlags&^millisMask == millisMark && item.Expiry != 0
}

// overdue reports whether an item that the engine still has is past its millisecond.
func (c *Cache) overdue(s *session, item *cache.Item) bool {
	return isShortLived(item) && c.now().UnixMilli() >= (s.worker.Time().Unix(item.Expiry)-1)*1000+int64(item.ClientFlags&millisMask)
}

// expire removes a key's item if it is overdue, before a command that must then find none.
func (c *Cache) expire(s *session, key cache.Key) {
	peek := cache.GetOp{NoValue: true, NoBump: true, Uncounted: true}
	if s.worker.Get(key, &peek, &s.item) == cache.OK && c.overdue(s, &s.item) {
		s.worker.Delete(key, &cache.DeleteOp{Compare: true, CAS: s.item.CAS}, &s.item)
	}
}
