package eviction

import (
	"sync"
	"sync/atomic"

	"github.com/warmcached/warmcached/internal/sys/cpu"
	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/mmapstore"
)

// The clock counts in parts of the cache, so that it keeps its meaning after a resize.
const (
	unitsPerCache = 1 << 32
	ticksPerCache = 128
	halfCache     = ticksPerCache / 2
)

// stampTicks is how many ticks one step of a stamp is. A round in the main queue can be
// long, and a stamp can be a single byte.
var stampTicks = [2]uint32{lru.Small: 1, lru.Main: 4}

// The policy's state in the file. Any bytes are valid there: damage can only make for a
// poorer choice of victims.
const (
	stateAt = mmapstore.Offset(512)

	clocksAt = 0 // 8 bytes for each queue: the one clock, in the steps of that queue's stamps
	ratioAt  = 16
)

// Policy is what all shards share: the clock, the ratio, and what that is learned from.
type Policy struct {
	// Every store reads these, and they seldom change.
	file   *mmapstore.File
	kind   atomic.Uint32
	stamps [2]atomic.Uint32 // what an item that joins each queue is stamped with
	ratio  atomic.Uint32    // in 1/ratioUnit

	_        [cpu.CacheLine]byte
	mu       sync.Mutex // guards state
	state    mmapstore.View
	feedback feedback
}

// NewPolicy carries on from the state in a file that has been begun.
func NewPolicy(file *mmapstore.File, kind lru.Policy) *Policy {
	p := &Policy{file: file, state: file.View(stateAt)}
	p.SetKind(kind)
	p.publish()
	return p
}

// Kind returns whether the policy is the default one or strict LRU.
func (p *Policy) Kind() lru.Policy { return lru.Policy(p.kind.Load()) }

// SetKind sets what Kind returns.
func (p *Policy) SetKind(kind lru.Policy) { p.kind.Store(uint32(kind)) }

// Tick returns the clock's time.
func (p *Policy) Tick() uint32 { return p.stamp(lru.Small) }

func (p *Policy) stamp(queue lru.QueueID) uint32 { return p.stamps[queue&1].Load() }

// Learned returns the ratio, for a later cache's SetLearned.
func (p *Policy) Learned() uint64 { return uint64(p.ratio.Load()) }

// SetLearned sets the ratio. A number that is no ratio, as version 0.2.0 stored, counts as 1.
func (p *Policy) SetLearned(ratio uint64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.state.Put64(ratioAt, ratio)
	p.publish()
}

// advance moves the clock on. It is stored before any stamp can have the new time, or
// after a kill the newest items would seem the oldest.
func (p *Policy) advance(bytes int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	units := uint64(bytes) * unitsPerCache / uint64(p.file.Size())
	for queue, ticks := range stampTicks {
		at := clocksAt + 8*queue
		p.state.Put64(at, p.state.Uint64(at)+units/uint64(ticks))
	}
	if p.feedback.ready(p.file.Size()) {
		p.state.Put64(ratioAt, p.feedback.adapt(p.Learned()))
	}
	p.publish()
}

// publish makes the state readable without the lock.
func (p *Policy) publish() {
	for queue := range p.stamps {
		storeIfChanged(&p.stamps[queue], uint32(p.state.Uint64(clocksAt+8*queue)/(unitsPerCache/ticksPerCache)))
	}
	ratio := p.state.Uint64(ratioAt)
	if ratio < minRatio || ratio > maxRatio {
		ratio = ratioUnit
	}
	storeIfChanged(&p.ratio, uint32(ratio))
}

// storeIfChanged spares the other cores a reload of the cache line.
func storeIfChanged(word *atomic.Uint32, value uint32) {
	if word.Load() != value {
		word.Store(value)
	}
}
