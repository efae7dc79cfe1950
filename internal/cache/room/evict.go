package room

import (
	"math"

	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/cache/counter"
	"github.com/warmcached/warmcached/internal/cache/eviction"
	"github.com/warmcached/warmcached/internal/cache/shard"
	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/slabs"
)

// evictor removes victims for one thread.
type evictor struct {
	pool     *Pool
	thread   *shard.Thread
	prefetch *shard.Prefetcher
	thorough bool // no client waits for it
	cursor   int  // the shard that was last looked at
	spared   int  // items given another round for this command, less sparedPerVictim for each victim
}

func newEvictor(p *Pool, t *shard.Thread) evictor {
	return evictor{pool: p, thread: t, prefetch: shard.NewPrefetcher(p.shards)}
}

// Bounds on the time that a client waits for a victim.
const (
	// sparedPerHold is how many items get another round under one hold of a shard's lock. A
	// command that has spared as many is hurried: it takes any unprotected item without hits.
	sparedPerHold = 1024
	// sparedPerHit is how many items are spared before a victim may have one more hit.
	sparedPerHit    = 4096
	sparedPerVictim = 16
	// exactSteps is how many steps a search looks for the highest score. It then takes any
	// unprotected item.
	exactSteps = 16
)

// anyScore is a bar that every item reaches.
const anyScore eviction.Score = 0

func (e *evictor) nextShard() *shard.Shard {
	shards := e.pool.shards.All()
	e.cursor = (e.cursor + 1) % len(shards)
	return shards[e.cursor]
}

// oldestShard returns the shard that seems to have the highest score, among home and a
// few others. Home can be nil. It looks further only while all that it has seen is protected,
// as it is when a few large values have most of the cache.
func (e *evictor) oldestShard(home *shard.Shard) (oldest *shard.Shard, bar eviction.Score) {
	const sample = 8
	if home != nil {
		oldest, bar = home, home.Order.Score()
	}
	for n := range e.pool.shards.All() {
		if n >= sample && bar >= eviction.Unprotected {
			break
		}
		s := e.nextShard()
		if s.Flushed() { // All its pages can be freed.
			return s, math.MaxInt64
		}
		if score := s.Order.Score(); score > bar || oldest == nil {
			oldest, bar = s, score
		}
	}
	return oldest, bar
}

func (e *evictor) hurried() bool {
	if e.thorough {
		return e.spared >= 128*sparedPerHit
	}
	return e.spared >= sparedPerHold
}

// lowered returns the bar for a search that has taken so many steps.
func (e *evictor) lowered(bar eviction.Score, steps int) eviction.Score {
	if e.hurried() || steps >= exactSteps && !e.thorough {
		return min(bar, eviction.Unprotected)
	}
	return bar
}

// evictOwn evicts from a class of a locked shard, unless the cache has older items.
func (e *evictor) evictOwn(s *shard.Shard, class slabs.ClassID, keep hash.Hash, steps int) bool {
	if e.pool.Automove() == 0 {
		return e.evict(s, class, keep, anyScore)
	}
	tick := e.pool.shards.Policy.Tick()
	if tick != s.BarTick || s.Bar == 0 {
		s.Order.Refresh()
	}
	if tick != s.BarTick || s.Bar == 0 || steps > 0 {
		_, s.Bar = e.oldestShard(s)
		s.BarTick = tick
	}
	return e.evict(s, class, keep, e.lowered(s.Bar, steps))
}

// evict removes one item of a class from a locked shard, among those that are due. It
// passes over pinned ones, and those with the hash keep.
func (e *evictor) evict(s *shard.Shard, class slabs.ClassID, keep hash.Hash, score eviction.Score) bool {
	t, bar := e.thread, eviction.Bar{Score: score, Slack: e.pool.Automove() < 2}
	skips := 2 * (s.Arena.PinnedItems() + 1) // Each can be met in both queues.
	if e.hurried() && e.evictInAHurry(s, class, keep) {
		return true
	}
	for spares := sparedPerHold; spares > 0; {
		// After all the skips the main queue has nothing else, and must not hide the small one.
		tail, due := s.Order.Due(class, bar, skips <= 0)
		if !due || s.Arena.Faulty() {
			return false
		}
		if s.Order.Earned(tail) && !tail.Expiry().Reached(t.Time.Now) {
			s.Spare(t, tail)
			e.spared, spares = e.spared+1, spares-1
			continue
		}
		if e.remove(s, tail, keep) {
			return true
		}
		s.Order.Skip(tail)
		t.Counts.Inc(class, counter.TailsPinned)
		skips--
	}
	return false
}

// remove evicts a tail, unless it is pinned or has the hash keep.
func (e *evictor) remove(s *shard.Shard, tail slabs.Item, keep hash.Hash) bool {
	t, class := e.thread, tail.QueueClass()
	switch h := s.Hash(tail); {
	case h == keep || s.Arena.Pinned(tail):
		return false
	case tail.Expiry().Reached(t.Time.Now):
		t.Counts.Inc(class, counter.Reclaimed)
		s.Expire(t, h, tail)
	default:
		e.pool.CountEviction(t, tail)
		queue := lru.QueueOf(tail.Flags())
		s.RemoveVictim(h, tail)
		e.prefetch.Victim(s, class, queue)
		e.spared = max(e.spared-sparedPerVictim, 0)
	}
	return true
}

// evictInAHurry takes either tail of a class, whatever the scores, if it has few enough hits.
// One that has earned another round, or has just had one, goes only from the cheapest class.
func (e *evictor) evictInAHurry(s *shard.Shard, class slabs.ClassID, keep hash.Hash) bool {
	maxHits := e.spared / sparedPerHit
	for queue := range lru.Main + 1 {
		tail, ok := s.Order.Tail(class, queue)
		if !ok || queue == lru.Small && s.Order.ScoreOf(tail) < eviction.Unprotected {
			continue
		}
		if idle(s, tail) || maxHits > 0 && tail.Flags().Hits() <= maxHits && cheapestClass(s) == class {
			return e.remove(s, tail, keep)
		}
	}
	return false
}

// idle reports whether a tail is unprotected, and has not earned another round.
func idle(s *shard.Shard, tail slabs.Item) bool {
	return s.Order.ScoreOf(tail) >= eviction.Unprotected && !s.Order.Earned(tail)
}

// cheapestClass returns the class of a shard's oldest idle tail. If there is none it returns that
// of the largest queue, so that the few hot items of a rare size are not the ones to go.
func cheapestClass(s *shard.Shard) (class slabs.ClassID) {
	var oldest eviction.Score
	var largest int64
	for tail := range s.Order.Tails {
		size := s.Queues.Queue(tail.QueueClass(), lru.QueueOf(tail.Flags())).Footprint()
		if score := s.Order.ScoreOf(tail); score > oldest && idle(s, tail) {
			class, oldest = tail.QueueClass(), score
		} else if oldest == 0 && size > largest {
			class, largest = tail.QueueClass(), size
		}
	}
	return class
}

// evictForSlot frees a slot for a hash whose buckets are full, in an index that cannot
// grow. It takes the item there with the fewest hits, and of those the oldest.
func (e *evictor) evictForSlot(s *shard.Shard, h hash.Hash) bool {
	probe, ok := s.Index.Probe(h)
	if !ok {
		return false
	}
	var victim slabs.Item
	before := func(a, b slabs.Item) bool {
		if a.Flags().Hits() != b.Flags().Hits() {
			return a.Flags().Hits() < b.Flags().Hits()
		}
		return s.Order.ScoreOf(a) > s.Order.ScoreOf(b)
	}
	for c := hash.AllSlots; c != 0; c = c.Rest() {
		it, ok := s.Arena.Chunk(probe.Offset(c))
		if !ok || !it.Flags().Has(slabs.ItemLinked) {
			s.Arena.Fault()
			return false
		}
		if !shard.Present(victim) || before(it, victim) {
			victim = it
		}
	}
	e.pool.CountEviction(e.thread, victim)
	s.RemoveVictim(s.Hash(victim), victim)
	return true
}
