// Package large handles values that are too long to copy under a shard's lock. They are
// sent from the mapping while pinned, received straight into free pages, and rewritten
// outside the lock. It knows nothing of eviction.
package large

import (
	"sync"
	"sync/atomic"

	"github.com/warmcached/warmcached/internal/cache/shard"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// PinFrom is the length from which a value is sent from the mapping, not copied.
const PinFrom = 16 << 10

// Pin keeps an item's bytes in place while they are being read.
type Pin struct {
	shard *shard.Shard
	item  slabs.Item
}

// Held reports whether p is a pin, and not the zero value.
func (p Pin) Held() bool { return p.shard != nil }

// Waiter is a reader that has been refused a pin.
type Waiter interface {
	// Wake says that it is worth trying again. It must not block.
	Wake()
}

// Pins limits how much of the cache slow clients can hold between them, in items that
// they have not read and values that they have not finished sending. It is safe for
// concurrent use.
type Pins struct {
	file        *mmapstore.File
	maxValueLen int
	bytes       atomic.Int64
	shrinking   atomic.Bool
	barredFrom  atomic.Uint32 // the first page that may not be pinned, or zero

	waiting atomic.Bool
	mu      sync.Mutex
	waiters map[Waiter]struct{}
}

// NewPins returns the limit for a file.
func NewPins(file *mmapstore.File, maxValueLen int) *Pins {
	return &Pins{file: file, maxValueLen: maxValueLen, waiters: make(map[Waiter]struct{})}
}

// Bytes returns how much is held by pins and uploads.
func (p *Pins) Bytes() int64 { return p.bytes.Load() }

func (p *Pins) limit() int64 { return max(p.file.Size()/2, int64(p.maxValueLen)*9/8) }

// UnderPressure reports whether clients that hold pins or uploads, and are making
// no progress, are in the way of others.
func (p *Pins) UnderPressure() bool {
	return p.Bytes() > p.limit()/2 || p.shrinking.Load() || p.waiting.Load()
}

// Try pins an item of a locked shard, if that stays within the limit and out of the way
// of a shrink. If not, it returns the zero Pin, and wakes the waiter once that may have
// changed. With no waiter it always pins, for a holder that waits for no client.
func (p *Pins) Try(s *shard.Shard, it slabs.Item, waiter Waiter) Pin {
	if waiter != nil && !p.allows(s, it) && !p.allowsOrQueues(s, it, waiter) {
		return Pin{}
	}
	if s.Arena.Pin(it) {
		p.bytes.Add(int64(it.ValueLen()))
	}
	return Pin{s, it}
}

func (p *Pins) allows(s *shard.Shard, it slabs.Item) bool {
	if barred := mmapstore.PageID(p.barredFrom.Load()); barred != 0 && lastPage(s, it) >= barred {
		return false
	}
	held := p.Bytes()
	return held == 0 || s.Arena.Pinned(it) || held+int64(it.ValueLen()) <= p.limit()
}

// allowsOrQueues looks again after it has said that it is waiting, or it could miss a
// release that came between the two.
func (p *Pins) allowsOrQueues(s *shard.Shard, it slabs.Item, waiter Waiter) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.waiting.Store(true)
	allowed := p.allows(s, it)
	if !allowed {
		p.waiters[waiter] = struct{}{}
	}
	return allowed
}

func (p *Pins) wake() {
	if !p.waiting.Load() {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.waiting.Store(false)
	for waiter := range p.waiters {
		waiter.Wake()
	}
	clear(p.waiters)
}

// lastPage returns the highest page that holds any of an item.
func lastPage(s *shard.Shard, it slabs.Item) mmapstore.PageID {
	last := it.Offset()
	for chain := s.Arena.Chain(it); chain.Next(); {
		last = max(last, chain.Part().Offset())
	}
	return last.Page()
}

// Release undoes a pin, from any thread that has been entered. No shard may be locked.
func (p *Pins) Release(pin Pin) {
	length := pin.item.ValueLen() // The item may be gone afterwards.
	if pin.shard.Unpin(pin.item) {
		p.giveBack(length)
	}
}

func (p *Pins) giveBack(bytes int) {
	p.bytes.Add(-int64(bytes))
	p.wake()
}

// BeginShrink has stalled holders count as being in the way, until EndShrink.
func (p *Pins) BeginShrink() { p.shrinking.Store(true) }

// Bar makes readers of the items from a page on wait, until EndShrink.
func (p *Pins) Bar(from mmapstore.PageID) { p.barredFrom.Store(uint32(from)) }

// EndShrink undoes BeginShrink and Bar.
func (p *Pins) EndShrink() {
	p.shrinking.Store(false)
	p.barredFrom.Store(0)
	p.wake()
}
