package room

import (
	"errors"

	"github.com/warmcached/warmcached/internal/cache/counter"
	"github.com/warmcached/warmcached/internal/cache/shard"
	"github.com/warmcached/warmcached/slabs"
)

// The ways in which Reassign fails.
var (
	ErrBadClass  = errors.New("no such class")
	ErrSameClass = errors.New("the classes are the same")
	ErrNoSpare   = errors.New("the class has no page to spare")
)

// Reassign moves a page between classes, evicting if it has to. Class 0 is the
// pool of free pages, and a source of -1 is any class.
func (a *Allocator) Reassign(from, to int) error {
	classes := a.pool.shards.Classes
	known := func(class int) bool {
		return class == 0 || class > 0 && class <= int(slabs.ChainClass) && classes.Size(slabs.ClassID(class)) != 0
	}
	switch {
	case from == to:
		return ErrSameClass
	case from != -1 && !known(from) || !known(to):
		return ErrBadClass
	}
	defer a.Release()
	for range a.pool.shards.All() {
		s, moved := a.evictor.nextShard(), false
		s.Visit(a.thread, func() { moved = a.takeFrom(s, from, to) && a.giveTo(s, slabs.ClassID(to)) })
		if moved {
			return nil
		}
	}
	return ErrNoSpare
}

// takeFrom frees a page of the given class, as Reassign numbers them.
func (a *Allocator) takeFrom(s *shard.Shard, from, to int) bool {
	if from == 0 {
		return true
	}
	for class := range s.Arena.Classes().All {
		pages := s.Arena.Pages(class)
		if int(class) == to || from != -1 && int(class) != from || pages == 0 {
			continue
		}
		for s.Arena.SparePages(class) == 0 && s.Arena.Pages(class) == pages {
			if spared := a.evictor.spared; !a.evictor.evict(s, class, 0, anyScore) && a.evictor.spared == spared {
				break
			}
		}
		if s.Arena.Pages(class) < pages { // Whole pages of a chain.
			a.thread.Counts.Inc(0, counter.PagesMoved)
			return true
		}
		if s.Arena.SparePages(class) > 0 && compactClass(a.thread, s, class) {
			return true
		}
	}
	return false
}

// giveTo gives a class a free page. ChainClass takes its pages as it needs them.
func (a *Allocator) giveTo(s *shard.Shard, class slabs.ClassID) bool {
	if class == 0 || class == slabs.ChainClass {
		return true
	}
	if !a.Hold(1, Ordinary) {
		return false
	}
	s.Arena.Cut(a.Take(1)[0], class)
	s.Slack = true
	return true
}
