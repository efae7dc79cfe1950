package shard

import (
	"iter"

	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/cache/maxstale"
	"github.com/warmcached/warmcached/internal/cache/shardfile"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// This file writes a --max-stale period into the expiries of a shard's items: see package maxstale.

// SetStaleness stores the file's periods. No shard may be in use, unless none is pending.
func (t *Table) SetStaleness(staleness mmapstore.Staleness) {
	t.File.SetStaleness(staleness)
	t.markPendingPeriod()
}

func (t *Table) markPendingPeriod() {
	if t.File.Staleness().Pending == (maxstale.Period{}) {
		return
	}
	for _, s := range t.All() {
		s.lacksPeriod.Store(true)
	}
}

// LacksPeriod reports whether the items may have yet to get a period. It needs no lock.
func (s *Shard) LacksPeriod() bool { return s.lacksPeriod.Load() }

// ApplyPeriod gives every item the period that it lacks. After [Table.LockToFind], it must precede
// any new expiry, and any read of an item that Find has not returned.
func (s *Shard) ApplyPeriod() {
	if s.LacksPeriod() {
		s.applyPeriodToAll()
	}
}

func (s *Shard) applyPeriodToAll() {
	if period := s.pendingPeriod(); period != (maxstale.Period{}) {
		for it := range s.Linked(s.Arena.File().PagesOf(nil, s.Arena.Shard())) {
			s.applyPeriodTo(it, s.Hash(it), period)
		}
	}
	s.SetPeriodID(s.Arena.File().Staleness().ID)
	s.lacksPeriod.Store(false)
}

func (s *Shard) pendingPeriod() maxstale.Period {
	file := s.Arena.File()
	return shardfile.PendingPeriod(file, file.Staleness(), s.Arena.Shard())
}

func (s *Shard) applyPeriodTo(it slabs.Item, h hash.Hash, period maxstale.Period) {
	if expiry := maxstale.Expiry(period, h, it.Expiry()); expiry != it.Expiry() {
		s.Arena.SetExpiry(it, expiry)
	}
}

// Linked yields the items in some of the shard's pages, in the order of memory, which is the fastest.
func (s *Shard) Linked(pages []mmapstore.PageID) iter.Seq[slabs.Item] {
	return func(yield func(slabs.Item) bool) {
		for _, page := range pages {
			class := s.Arena.ClassOf(page)
			if class == 0 || class == slabs.ChainClass {
				continue
			}
			for n := range s.Arena.Classes().PerPage(class) {
				if it, ok := s.Arena.Nth(page, class, n); ok && it.Flags().Has(slabs.ItemLinked) && !yield(it) {
					return
				}
			}
		}
	}
}
