package cache

import (
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/warmcached/warmcached/mmapstore"
)

// Seconds is a time. Cache time is the wall clock's, plus however far that has
// stepped back.
type Seconds = mmapstore.Seconds

// maxRelativeExpiry is the longest exptime that is not a Unix time: 30 days.
const maxRelativeExpiry = 30 * 24 * 60 * 60

// reading is the wall clock and the cache time at one moment.
type reading struct{ wall, now Seconds }

type clock struct {
	mu     sync.Mutex
	latest atomic.Pointer[reading]
}

func wallSeconds(t time.Time) Seconds { return Seconds(min(max(t.Unix(), 1), math.MaxUint32)) }

// tick reads the clock. A new second is stored before any command sees it, so
// that what has once been found expired stays so after a kill.
func (c *Cache) tick() reading {
	if r := c.clock.latest.Load(); r != nil && r.wall == wallSeconds(c.config.Clock()) {
		return *r
	}
	c.clock.mu.Lock()
	defer c.clock.mu.Unlock()
	// Read again: a reading from before the wait would look like a step back.
	r := &reading{wall: wallSeconds(c.config.Clock())}
	c.file.Update(func(super *mmapstore.Superblock) {
		super.Advance(r.wall)
		r.now = super.Clock
		if !c.config.Offline {
			super.Served = r.wall
		}
	})
	c.clock.latest.Store(r)
	return *r
}

// Backdate records that the cache holds items that were current no later than the
// given time, such as those of a dump. The next start counts its downtime from then.
func (c *Cache) Backdate(current time.Time) {
	c.file.Update(func(super *mmapstore.Superblock) { super.Served = super.Served.Sooner(wallSeconds(current)) })
}

// Now returns the cache time at which the worker was entered.
func (w *Worker) Now() Seconds { return w.time.now }

// Unix returns a cache time by the wall clock.
func (w *Worker) Unix(t Seconds) int64 { return int64(t) - int64(w.time.now) + int64(w.time.wall) }

// Expiry turns a client's exptime into a cache time: zero is never, up to 30 days
// counts from now, more is a Unix time, and less than zero is past.
func (w *Worker) Expiry(exptime int64) Seconds {
	if exptime == 0 {
		return 0
	}
	if exptime > maxRelativeExpiry {
		exptime -= int64(w.time.wall)
	}
	return Seconds(min(max(int64(w.time.now)+exptime, 1), math.MaxUint32))
}

// Flush has every item go at a cache time, or at once if that is zero or past.
// It takes the place of an earlier flush that is still to come.
//
// It only moves the file to a new epoch. Each shard drops its pages when it is
// next written to, or when the crawler comes by.
func (w *Worker) Flush(at Seconds) {
	w.count(0, Flushes)
	var epoch mmapstore.Epoch
	w.cache.file.Update(func(super *mmapstore.Superblock) {
		super.FlushAt = at
		if at <= super.Clock {
			super.Epoch, super.FlushAt = super.Epoch+1, 0
		}
		epoch = super.Epoch
	})
	// No page may be left behind for so long that its epoch comes round again.
	if epoch%(1<<14) == 0 && epoch != 0 || epoch == math.MaxUint16 {
		for _, s := range w.cache.shards() {
			w.visit(s, func() {})
		}
	}
}

// casSource issues blocks of CAS values. It starts from the stored ceiling, or from
// casFloor if that is higher.
type casSource struct {
	mu            sync.Mutex
	floor         uint64
	next, ceiling uint64
}

const (
	// Both are small, since values that are set aside and never issued run ahead of the clock too.
	casBlock       = 1 << 8
	casReservation = 1 << 15

	// maxExactCAS is where a float64, in which PHP and JavaScript hold tokens, starts to round.
	maxExactCAS = 1 << 53
)

// casFloor counts eight to the microsecond from 2025 on, which stays below
// maxExactCAS until 2060. No earlier run has counted up to it, even if its file is
// gone, unless that run averaged over eight million writes a second.
func casFloor(now time.Time) uint64 {
	const perMicrosecond = 8
	since := now.Sub(time.Date(2025, time.January, 1, 0, 0, 0, 0, time.UTC))
	return uint64(max(since.Microseconds()*perMicrosecond, 1))
}

func (c *Cache) takeCASBlock() uint64 {
	source := &c.cas
	source.mu.Lock()
	defer source.mu.Unlock()
	if source.next == source.ceiling {
		c.file.Update(func(super *mmapstore.Superblock) {
			source.next = max(super.CASCeiling, source.floor)
			source.ceiling = source.next + casReservation
			super.CASCeiling = source.ceiling
		})
	}
	source.next += casBlock
	return source.next - casBlock
}

// nextCAS returns the client's choice of CAS value, or else a new one. A key's
// values only rise, since a shard takes its blocks in order.
func (w *Worker) nextCAS(s *shard, chosen uint64) uint64 {
	switch {
	case w.cache.config.NoCAS:
		return 0
	case chosen != 0:
		return chosen
	case s.cas == s.casEnd:
		s.cas = w.cache.takeCASBlock()
		s.casEnd = s.cas + casBlock
	}
	s.cas++
	return s.cas - 1
}
