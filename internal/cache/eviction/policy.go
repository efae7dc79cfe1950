package eviction

import (
	"sync"
	"sync/atomic"

	"github.com/warmcached/warmcached/internal/sys/cpu"
	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/mmapstore"
)

// A part of the cache is counted in units of which the whole has 2^32, so that what is
// stored keeps its meaning when the cache is resized.
const (
	whole = 1 << 32

	ticksPerCache = 128
	tick          = whole / ticksPerCache

	// fairAge is the age, in ticks, that the oldest item of a full cache has at least.
	fairAge = 10
	// maxAge is the age of an item that has no stamp.
	maxAge = 1 << 16

	segments = 2
)

// The policy's state in the file. Any bytes at all are valid there: damage can only
// make for a poorer choice of victims.
const (
	stateAt = mmapstore.Offset(512)

	clocksAt  = 0 // 8 bytes for each queue
	learnedAt = 16
	unreadAt  = 20
)

// Policy is what all shards share: the clocks, the small segment's share, and the
// history that it is learned from.
type Policy struct {
	// Every store reads these, and they seldom change.
	file   *mmapstore.File
	kind   atomic.Uint32
	ticks  [segments]atomic.Uint32
	weight atomic.Uint32 // the small queue's share, in 1/totalWeight

	_       [cpu.CacheLine]byte
	mu      sync.Mutex // guards state
	state   mmapstore.View
	history history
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

func (p *Policy) now(queue lru.QueueID) uint32 { return p.ticks[queue&1].Load() }

// part returns the part of the cache that so many bytes are.
func (p *Policy) part(bytes int64) int64 { return bytes * whole / p.file.Size() }

// traffic is what a shard has yet to tell the policy, in bytes.
type traffic struct {
	joined          [segments]int32
	learned, unread int32 // changes of the share: see share.go
}

// advance moves the clocks on. They are stored before any stamp can have the new tick,
// or after a kill the newest items would seem the oldest.
func (p *Policy) advance(t traffic) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for queue, bytes := range t.joined {
		if bytes != 0 {
			at := clocksAt + 8*queue
			p.state.Put64(at, p.state.Uint64(at)+uint64(p.part(int64(bytes))))
		}
	}
	p.adjust(learnedAt, p.part(int64(t.learned)), maxLearnedShare)
	p.adjust(unreadAt, p.part(int64(t.unread)), maxUnreadShare)
	p.publish()
}

// publish makes the state readable without the lock.
func (p *Policy) publish() {
	for queue := range p.ticks {
		storeIfChanged(&p.ticks[queue], uint32(p.state.Uint64(clocksAt+8*queue)/tick))
	}
	storeIfChanged(&p.weight, uint32(p.share()*totalWeight/whole))
}

// storeIfChanged spares the other cores a reload of the cache line.
func storeIfChanged(word *atomic.Uint32, value uint32) {
	if word.Load() != value {
		word.Store(value)
	}
}

// Score says how overdue an item is. Of two, the higher should go first.
type Score int64

const totalWeight = 1024

func (p *Policy) score(queue lru.QueueID, age uint32) Score {
	weight := p.weight.Load()
	if p.Kind() == lru.Flat { // What is left in the small queues goes first.
		weight = 1
	}
	if queue == lru.Small {
		weight = totalWeight - weight
	}
	return (2*Score(age) + 1) * Score(weight) // The middle of its tick.
}

// Fair returns a score that some item of a full cache reaches. While the best that a
// search has found is lower, it must look further, or it may take an item that is new.
func (p *Policy) Fair() Score {
	if p.Kind() == lru.Flat {
		return p.score(lru.Main, fairAge)
	}
	return p.score(lru.Small, fairAge)
}

// Due reports whether a tail may go while the highest score known is bar, which can be two
// ticks out of date. With slack it may be an eighth younger still, so that chance does not
// move pages between classes and shards.
func (p *Policy) Due(t Tail, bar Score, slack bool) bool {
	age := t.Age + 2
	if slack {
		age += t.Age / 8
	}
	return p.score(t.Queue, age) >= bar
}
