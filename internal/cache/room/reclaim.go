package room

import (
	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/cache/counter"
	"github.com/warmcached/warmcached/internal/cache/eviction"
	"github.com/warmcached/warmcached/internal/cache/shard"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// Request says whom pages are wanted for.
type Request struct {
	Keep    hash.Hash // of the key that is being updated, which is not evicted; or zero
	KeepLen int       // of that key's value, where it is long enough to matter
	Access  Access
}

// search is how far the hunt for one page has come.
type search struct {
	steps     int
	retries   int
	hopeless  bool         // what Build lacks is not a page
	fruitless int          // steps in a row that changed nothing
	swept     *shard.Shard // by the last step, which leaves the next one to find its page
}

const (
	// maxRetries bounds the tries of a Build that has all the pages that it asks for.
	maxRetries = 64
	// reachWithoutEvictions is how many shards are asked in vain before a store is refused.
	reachWithoutEvictions = 256
	// chainsPerPage is how many of the shortest chained items fill a page.
	chainsPerPage = mmapstore.PageSize / slabs.MaxChunkSize
)

// Reclaim takes a step toward the pages that the last Build lacked. Build is worth trying
// after each, since its own class may by then be the oldest. It fails once there is no way
// to make room. No shard may be locked.
func (a *Allocator) Reclaim(r Request) bool {
	if a.Hold(a.wanted, r.Access) {
		a.search.retries++
		return a.search.retries < maxRetries && !a.search.hopeless
	}
	return a.Step(r, a.wanted)
}

// Gather gets n pages into the hand. No shard may be locked.
func (a *Allocator) Gather(r Request, n int) bool {
	for !a.Hold(n, r.Access) {
		if !a.Step(r, n) {
			return false
		}
	}
	return true
}

// Step does a bounded piece of the work of Gather, under one shard's lock. It fails once
// no shard has anything to give.
func (a *Allocator) Step(r Request, n int) bool {
	var home *shard.Shard
	if r.Keep != 0 {
		home = a.pool.shards.Of(r.Keep)
	}
	s, bar, ok := a.nextToAsk(home)
	if !ok {
		return false
	}
	search, held := &a.search, a.Len()
	search.steps, search.fruitless, search.swept = search.steps+1, search.fruitless+1, nil
	s.Visit(a.thread, func() {
		lastResort := search.fruitless > 2*len(a.pool.shards.All())+3 && !a.pool.noEvictions
		if a.yield(s, r.Keep, bar) || lastResort && a.evictFromFlash(s, r.Keep) || s.Arena.Faulty() {
			search.fruitless = 0
		}
	})
	// Merely opening a shard frees what a flush has left in it.
	a.Hold(n, r.Access)
	if a.Len() > held {
		search.steps, search.fruitless = 0, 0
	}
	return true
}

// nextToAsk goes by the shards' scores. One that is too high is corrected, which counts as
// progress. So after more steps without progress than there are shards, the oldest items are all
// pinned. It then asks each shard in turn for whatever it has, and once more for its items
// on flash.
func (a *Allocator) nextToAsk(home *shard.Shard) (s *shard.Shard, bar eviction.Score, ok bool) {
	search, shards := &a.search, len(a.pool.shards.All())
	// The pages that a search frees can go to other threads, or be cut off by a shrink. So it
	// may take as many steps as would empty the cache.
	maxSteps := 4096 + 2*int(a.pool.shards.File.Pages())
	switch {
	case search.steps >= maxSteps || search.fruitless > 3*shards+2:
		return nil, 0, false
	case a.pool.noEvictions:
		s = a.nextWithoutEvicting(home)
		return s, 0, s != nil
	case search.fruitless > shards+1:
		return a.evictor.nextShard(), anyScore, true
	}
	s, bar = a.evictor.oldestShard(home)
	if search.swept != nil {
		s = search.swept
	}
	return s, a.evictor.lowered(bar, search.steps), true
}

// nextWithoutEvicting asks home, and then the others. A full cache has nothing to give,
// so that is found out once a second, and not for each refusal.
func (a *Allocator) nextWithoutEvicting(home *shard.Shard) *shard.Shard {
	search, reach := &a.search, len(a.pool.shards.All())
	exhausted, now := &a.pool.reserve.exhausted, a.pool.moment(a.thread.Time.Now)
	if !a.evictor.thorough {
		reach = min(reach, reachWithoutEvictions)
	}
	switch {
	case search.swept != nil:
		return search.swept
	case search.fruitless == 0 && home != nil:
		return home
	case search.fruitless > reach:
		exhausted.Store(now)
		return nil
	case exhausted.Load() == now && !a.evictor.thorough:
		return nil
	}
	return a.evictor.nextShard()
}

// yield has a locked shard work toward giving up a page, at the least cost: slack first,
// then expired items, then its oldest. It reports whether it got anywhere.
func (a *Allocator) yield(s *shard.Shard, keep hash.Hash, bar eviction.Score) bool {
	if s.Slack && Compact(a.thread, s, 1) || a.index.shrink(s) {
		return true
	}
	if s.MayHaveExpired(a.thread.Time.Now) {
		s.Sweep(a.thread, shard.SweepStep, counter.Reclaimed)
		a.search.swept = s
		return true
	}
	if a.pool.noEvictions {
		return false
	}
	defer s.Order.Refresh()
	if a.evictor.hurried() && a.evictPage(s, cheapestClass(s), keep, bar) {
		return true
	}
	if bar != anyScore {
		estimate := s.Order.Score()
		class := s.Order.Refresh()
		corrected := s.Order.Score() < estimate
		return a.evictPage(s, class, keep, bar) || corrected
	}
	for class := range s.Arena.Classes().All {
		if a.evictPage(s, class, keep, bar) {
			return true
		}
	}
	return false
}

// evictFromFlash is the last resort, since it loses an item for every few bytes. It goes
// on until it has freed a page.
func (a *Allocator) evictFromFlash(s *shard.Shard, keep hash.Hash) (progress bool) {
	for !s.Arena.Faulty() {
		it, ok := s.OldestOnFlash()
		if !ok || s.Hash(it) == keep {
			break
		}
		a.pool.CountEviction(a.thread, it)
		s.Remove(s.Hash(it), it)
		progress = true
		if s.Slack && Compact(a.thread, s, 1) {
			break
		}
	}
	return progress
}

// evictPage evicts the items of a class that are due, until it has freed a page.
func (a *Allocator) evictPage(s *shard.Shard, class slabs.ClassID, keep hash.Hash, bar eviction.Score) (progress bool) {
	if class == 0 {
		return false
	}
	spared, free := a.evictor.spared, s.Arena.File().FreePages()
	for range max(s.Arena.Classes().PerPage(class), chainsPerPage) {
		if !a.evictor.evict(s, class, keep, bar) {
			break
		}
		progress = true
		if s.Slack && Compact(a.thread, s, 1) || s.Arena.File().FreePages() > free {
			break
		}
	}
	return progress || a.evictor.spared != spared
}
