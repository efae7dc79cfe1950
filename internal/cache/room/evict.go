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
	thorough bool
	cursor   int // the shard that was last looked at
	spared   int // items given another round for this command, less some for each victim
}

func newEvictor(p *Pool, t *shard.Thread) evictor {
	return evictor{pool: p, thread: t, prefetch: shard.NewPrefetcher(p.shards)}
}

// Bounds on the time that a client waits for a victim.
const (
	sparedPerHold = 1024 // of a shard's lock
	// Each time that so many items have been spared, it takes a hit more to be spared.
	sparedPerHit    = 4096
	sparedPerVictim = 16
	// After so many steps of a search, any item will do that has had its fair time.
	patientSteps = 16
)

// anyScore is a bar that every item reaches.
const anyScore eviction.Score = 0

func (e *evictor) nextShard() *shard.Shard {
	shards := e.pool.shards.All()
	e.cursor = (e.cursor + 1) % len(shards)
	return shards[e.cursor]
}

// oldestShard returns the shard that seems to have the highest score, among home and a
// few others. Home can be nil. It looks further only while all that it has seen is new,
// as it is when a few large values have most of the cache.
func (e *evictor) oldestShard(home *shard.Shard) (oldest *shard.Shard, bar eviction.Score) {
	const sample = 8
	if home != nil {
		oldest, bar = home, home.Order.Score()
	}
	fair := e.pool.shards.Policy.Fair()
	for n := range e.pool.shards.All() {
		if n >= sample && bar >= fair {
			break
		}
		s := e.nextShard()
		if s.Flushed() { // All its pages are there for the taking.
			return s, math.MaxInt64
		}
		if score := s.Order.Score(); score > bar || oldest == nil {
			oldest, bar = s, score
		}
	}
	return oldest, bar
}

// inHaste reports whether the command has met so many items with hits that it should take an
// idle one that is younger, before it would have to take one of those.
func (e *evictor) inHaste() bool { return e.spared >= sparedPerHold && !e.thorough }

// lowered returns the bar for a search that has taken so many steps.
func (e *evictor) lowered(bar eviction.Score, steps int) eviction.Score {
	if e.thorough || steps < patientSteps && !e.inHaste() {
		return bar
	}
	return min(bar, e.pool.shards.Policy.Fair())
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
func (e *evictor) evict(s *shard.Shard, class slabs.ClassID, keep hash.Hash, bar eviction.Score) bool {
	t, policy, slack := e.thread, e.pool.shards.Policy, e.pool.Automove() < 2
	skips := 2 * (s.Arena.PinnedItems() + 1) // Each can be met in both queues.
	for spares := sparedPerHold; spares > 0; {
		tail, ok := s.Order.Tail(class)
		if skips <= 0 { // The main queue has nothing else, and must not hide the small one.
			tail, ok = s.Order.TailOf(class, lru.Small)
		}
		if !ok || s.Arena.Faulty() || !policy.Due(tail, bar, slack) {
			return false
		}
		expired := tail.Expiry().Reached(t.Time.Now)
		if !expired && policy.Kind() != lru.Flat && tail.Flags().Hits() > e.tolerance() {
			s.Order.Spare(tail)
			t.Counts.Inc(class, [...]counter.ID{lru.Small: counter.Promotions, lru.Main: counter.SecondChances}[tail.Queue])
			e.spared, spares = e.spared+1, spares-1
			continue
		}
		switch h := s.Hash(tail.Item); {
		case h == keep || s.Arena.Pinned(tail.Item):
			s.Order.Skip(tail)
			t.Counts.Inc(class, counter.TailsPinned)
			skips--
		case expired:
			t.Counts.Inc(class, counter.Reclaimed)
			s.Expire(t, h, tail.Item)
			return true
		default:
			e.pool.CountEviction(t, tail.Item)
			s.RemoveVictim(h, tail.Item)
			e.prefetch.Victim(s, class, tail.Queue)
			e.spared = max(e.spared-sparedPerVictim, 0)
			return true
		}
	}
	return false
}

// tolerance returns how many hits no longer save an item.
func (e *evictor) tolerance() int {
	if e.thorough {
		return e.spared / (128 * sparedPerHit)
	}
	return e.spared / sparedPerHit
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
	s.Remove(s.Hash(victim), victim)
	return true
}
