package eviction

import (
	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/lru"
)

// The small segment's share is the larger of two estimates.
//
// The learned share follows misses, as ARC's does. A miss on a key that was lately
// evicted from one segment says that this segment should have been larger.
//
// The unread share is for values that are written without having been asked for, such
// as sessions or a bulk load. They are there to be read later, and a miss would come too
// late to save them. So it grows faster than they arrive, at the cost of idle items. It
// shrinks as soon as the main segment shows that its items are not idle.
const (
	minShare        = whole / 10
	maxLearnedShare = whole * 9 / 10
	maxUnreadShare  = whole * 55 / 100

	// A miss counts in full if its segment has evicted less than this since. An older
	// one says little about a small change of the share.
	recentEvictions = whole / 3
)

// How far each byte moves the learned share, on a miss.
const (
	recentSmallMiss = 2.0
	olderSmallMiss  = 0.2 // one that LRU would not have had
	recentMainMiss  = -3.0
)

// How far each byte moves the unread share, in quarters.
const (
	unaskedWrite   = 10
	askedWrite     = -1
	secondChance   = -4
	unreadMainMiss = -64
)

func quarters(bytes, n int) int32 { return int32(min(bytes/4*n, 1<<30)) }

// countSecondChance notes that the main segment's tail was not idle. A long run of such tails
// shows that the segment is too small, before its items have spent their hits and missed.
func (o *Order) countSecondChance(size int) {
	const longRun = 128
	o.traffic.unread += quarters(size, secondChance)
	o.sparedInARow++
	if o.sparedInARow > longRun {
		o.traffic.learned += quarters(size, secondChance)
	}
}

func (p *Policy) share() int64 {
	learned, unread := int64(p.state.Uint32(learnedAt)), int64(p.state.Uint32(unreadAt))
	return max(minShare, min(learned, maxLearnedShare), min(unread, maxUnreadShare))
}

// SmallShare returns the part of the cache that new items get, from 0.1 to 0.9.
func (p *Policy) SmallShare() float64 { return float64(p.weight.Load()) / totalWeight }

// Learned returns the two estimates of the share, for a later cache's SetLearned.
func (p *Policy) Learned() uint64 {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.state.Uint64(learnedAt)
}

// SetLearned sets what Learned returns.
func (p *Policy) SetLearned(estimates uint64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.state.Put64(learnedAt, estimates)
	p.publish()
}

// adjust moves one of the two estimates, within its limits.
func (p *Policy) adjust(at int, by, limit int64) {
	old := p.state.Uint32(at)
	if share := uint32(min(max(max(int64(old), minShare)+by, minShare), limit)); share != old {
		p.state.Put32(at, share)
	}
}

// Missed records that a client asked for a key in vain.
func (p *Policy) Missed(h hash.Hash) {
	if g, ok := p.history.missed(h); ok {
		p.learn(g)
	}
}

func (p *Policy) learn(g ghost) {
	p.mu.Lock()
	defer p.mu.Unlock()
	size, gain := float64(g.size), 0.0
	switch recent := g.since < recentEvictions; {
	case g.queue == lru.Main && recent:
		gain = recentMainMiss
		p.adjust(unreadAt, g.size*unreadMainMiss/4, maxUnreadShare)
	case g.queue == lru.Small && recent:
		gain = recentSmallMiss
	case g.queue == lru.Small && g.since < whole-p.share():
		gain = olderSmallMiss
	}
	p.adjust(learnedAt, int64(gain*size), maxLearnedShare)
	p.publish()
}
