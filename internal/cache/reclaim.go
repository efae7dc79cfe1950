package cache

import (
	"errors"

	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// Automove returns how readily pages follow demand: not at all (0), when the
// difference is clear (1), or at the first sign of one (2). Even at 0, a class
// with nothing to evict takes a page from another.
func (c *Cache) Automove() int { return int(c.automove.Load()) }

// SetAutomove sets what Automove returns.
func (c *Cache) SetAutomove(level int) { c.automove.Store(int32(level)) }

// Bounds on the search for one page, in steps of about a page's worth of items.
const (
	patientSteps = 16   // after these, recent hits no longer save an item
	maxSteps     = 4096 // other threads can take the pages that this one frees
)

// gather gets n pages into the worker's hand, from the coldest shards. It must be
// called with no shard locked. Home, which can be nil, is the shard in need.
func (w *Worker) gather(home *shard, n int) bool {
	search := pageSearch{home: home}
	for len(w.spare) < n {
		if page, ok := w.cache.file.Take(); ok {
			w.spare, search = append(w.spare, page), pageSearch{home: home}
		} else if search.steps == maxSteps || !w.reclaim(&search, search.steps >= patientSteps) {
			return false
		}
	}
	return true
}

type pageSearch struct {
	home      *shard
	swept     *shard // by the last step, which leaves the next one to find its page
	steps     int    // that got anywhere
	fruitless int    // shards in a row that had nothing to give
}

// reclaim takes one step toward a free page. It fails once no shard has any.
func (w *Worker) reclaim(search *pageSearch, force bool) bool {
	s := w.nextToAsk(search)
	search.swept = nil
	search.fruitless++
	w.visit(s, func() {
		if s.mayHaveExpired(w.time.now) {
			search.swept = s
		}
		if w.yield(s, force) || s.Arena.Faulty() {
			search.steps, search.fruitless = search.steps+1, 0
		}
		s.Queues.Replan()
		w.weigh(s)
	})
	// Merely opening a shard frees what a flush has left in it.
	return search.fruitless <= w.cache.searchReach() || w.cache.file.FreePages() > 0
}

func (w *Worker) nextToAsk(search *pageSearch) *shard {
	switch {
	case search.swept != nil:
		return search.swept
	case search.fruitless == 0:
		return w.coldest(search.home)
	}
	return w.nextShard()
}

// searchReach is how many shards in a row a search asks in vain. It must ask all,
// since a few large values can have every page. But without evictions a full cache
// has nothing to give, and each refusal would cost a visit to every shard.
func (c *Cache) searchReach() int {
	const withoutEvictions = 256
	if c.config.NoEvictions {
		return min(len(c.shards()), withoutEvictions)
	}
	return len(c.shards())
}

// yield has a locked shard work toward giving up a page, at the least cost: slack
// first, then expired items, then the items of the class furthest over its share.
// It reports whether it got anywhere.
func (w *Worker) yield(s *shard, force bool) bool {
	if w.compact(s, 1) {
		return true
	}
	if s.mayHaveExpired(w.time.now) {
		w.sweep(s, sweepStep, Reclaimed)
		return true
	}
	class := s.Queues.Donor(w.cache.Policy())
	if class == 0 || w.cache.config.NoEvictions {
		return false
	}
	pushed, items := s.Queues.Pushed(), s.Index.Len()
	for w.evict(s, class, slabs.Item{}, force) {
		if class == slabs.ChainClass || s.Arena.SparePages(class) > 0 || s.Queues.Pushed()-pushed > maxSparedBytes {
			break
		}
	}
	if w.compact(s, 1) || s.Index.Len() < items || s.Queues.Pushed() > pushed {
		return true
	}
	// The class's oldest items are all pinned: any other class will do.
	for other := range w.cache.classes.All {
		if w.evict(s, other, slabs.Item{}, true) {
			return true
		}
	}
	return false
}

// hasSlack reports whether a locked shard could give up a page for nothing.
func (w *Worker) hasSlack(s *shard) bool {
	return w.thrift == balanced && w.cache.Automove() > 0 && s.Queues.Slack(w.cache.Policy())
}

// compact frees one page without loss: from a class whose free chunks would fill
// the given number of pages, or from an index that is too large.
func (w *Worker) compact(s *shard, spare int) bool {
	for class := range w.cache.classes.All {
		if s.Arena.SparePages(class) >= spare && w.compactClass(s, class) {
			return true
		}
	}
	if !s.Index.Sparse() {
		return false
	}
	s.Index.Shrink()
	return true
}

// compactClass empties and frees a page of a class that has a spare one. It picks
// the page of a chunk that was freed lately, as likely to have more like it.
func (w *Worker) compactClass(s *shard, class slabs.ClassID) bool {
	const maxTried = 64
	var tried mmapstore.PageID
	off, _ := s.Arena.FreeList(class).Ends()
	for range maxTried {
		chunk, ok := s.Arena.Chunk(off)
		if !ok || chunk.Class() != class {
			break
		}
		if off = chunk.Next(); chunk.Offset().Page() != tried {
			if tried = chunk.Offset().Page(); w.evacuate(s, tried, class) {
				return true
			}
		}
	}
	return false
}

// The ways in which Reassign fails.
var (
	ErrBadClass  = errors.New("no such class")
	ErrSameClass = errors.New("the classes are the same")
	ErrNoSpare   = errors.New("the class has no page to spare")
)

// Reassign moves a page between classes, evicting if it has to. Class 0 is the
// pool of free pages, and a source of -1 is any class.
func (w *Worker) Reassign(from, to int) error {
	classes := w.cache.classes
	known := func(class int) bool {
		return class == 0 || class > 0 && class <= int(slabs.ChainClass) && classes.Size(slabs.ClassID(class)) != 0
	}
	switch {
	case from == to:
		return ErrSameClass
	case from != -1 && !known(from) || !known(to):
		return ErrBadClass
	}
	defer w.finish()
	for range w.cache.shards() {
		s, moved := w.nextShard(), false
		w.visit(s, func() { moved = w.surrender(s, from, to) && w.grant(s, slabs.ClassID(to)) })
		if moved {
			return nil
		}
	}
	return ErrNoSpare
}

// surrender frees a page of the given class, as Reassign numbers them.
func (w *Worker) surrender(s *shard, from, to int) bool {
	if from == 0 {
		return true
	}
	for class := range w.cache.classes.All {
		if int(class) == to || from != -1 && int(class) != from || s.Arena.Pages(class) == 0 {
			continue
		}
		for pages := s.Arena.Pages(class); s.Arena.SparePages(class) == 0 && w.evict(s, class, slabs.Item{}, true); {
			if s.Arena.Pages(class) < pages { // Whole pages of a chain.
				w.count(0, PagesMoved)
				return true
			}
		}
		if s.Arena.SparePages(class) > 0 && w.compactClass(s, class) {
			return true
		}
	}
	return false
}

// grant gives a class a free page. ChainClass takes its pages as it needs them.
func (w *Worker) grant(s *shard, class slabs.ClassID) bool {
	if class == 0 || class == slabs.ChainClass {
		return true
	}
	page, ok := w.takePage()
	if ok {
		s.Arena.Cut(page, class)
		s.Queues.Replan()
	}
	return ok
}
