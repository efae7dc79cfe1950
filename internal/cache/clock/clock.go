// Package clock has the two sequences that must never go back, even across a kill:
// cache time and CAS values. Each is stored in the superblock before it is used.
package clock

import (
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/warmcached/warmcached/mmapstore"
)

// maxRelativeExpiry is the longest exptime that is not a Unix time: 30 days.
const maxRelativeExpiry = 30 * 24 * 60 * 60

// Reading is the wall clock and the cache time at one moment. Cache time is the wall
// clock's, plus however far that has stepped back.
type Reading struct{ Wall, Now mmapstore.Seconds }

// Unix returns a cache time by the wall clock.
func (r Reading) Unix(t mmapstore.Seconds) int64 { return int64(t) - int64(r.Now) + int64(r.Wall) }

// Expiry turns a client's exptime into a cache time: zero is never, up to 30 days
// counts from now, more is a Unix time, and less than zero is past.
func (r Reading) Expiry(exptime int64) mmapstore.Seconds {
	if exptime == 0 {
		return 0
	}
	if exptime > maxRelativeExpiry {
		exptime -= int64(r.Wall)
	}
	return mmapstore.Seconds(min(max(int64(r.Now)+exptime, 1), math.MaxUint32))
}

// Wall returns a time as the superblock stores it.
func Wall(t time.Time) mmapstore.Seconds {
	return mmapstore.Seconds(min(max(t.Unix(), 1), math.MaxUint32))
}

// Clock keeps a file's cache time. It is safe for concurrent use.
type Clock struct {
	file    *mmapstore.File
	wall    func() time.Time
	latest  atomic.Pointer[Reading]
	offline atomic.Bool
	mu      sync.Mutex
}

// New returns the clock of a file that has been begun.
func New(file *mmapstore.File, wall func() time.Time) *Clock { return &Clock{file: file, wall: wall} }

// SetOffline counts the time from here on as downtime.
func (c *Clock) SetOffline() { c.offline.Store(true) }

// Read reads the clock. A new second is stored before any command sees it, so that
// what has once been found expired stays so after a kill.
func (c *Clock) Read() Reading {
	if r := c.latest.Load(); r != nil && r.Wall == Wall(c.wall()) {
		return *r
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	// Read again: a reading from before the wait would look like a step back.
	r := &Reading{Wall: Wall(c.wall())}
	c.file.Update(func(super *mmapstore.Superblock) {
		super.Advance(r.Wall)
		r.Now = super.Clock
		if !c.offline.Load() {
			super.Served = r.Wall
		}
	})
	c.latest.Store(r)
	return *r
}
