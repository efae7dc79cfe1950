package main

import (
	"fmt"
	"log"

	"github.com/warmcached/warmcached/bench/internal/load"
	"github.com/warmcached/warmcached/bench/internal/report"
	"github.com/warmcached/warmcached/bench/internal/subject"
	"github.com/warmcached/warmcached/bench/internal/wire"
)

// smallValues are those of the restart, density and check runs.
var smallValues = wire.Sizes{Min: 20, Max: 200}

// untimed is a run that lets the load sleep while it waits.
func untimed(s *subject.Server) load.Run { return load.Run{Port: s.Port, Protocol: wire.Text} }

// fill sets each item once.
func fill(s *subject.Server, items load.Items) error {
	log.Printf("%s: storing %s items in -m %d", s.Name, report.Count(items.Count), s.Megabytes)
	return store(s, items)
}

func store(s *subject.Server, items load.Items) error {
	const batchBytes = 128 << 10
	perBatch := max(batchBytes/(wire.KeyBytes+items.Sizes.Max), 1)
	_, err := untimed(s).One(load.Stream{Conns: 4, Source: items.Store(perBatch)})
	return s.Explain(err)
}

// fillUntilFull stores items until the server starts to evict. It goes in steps
// of under 1% of the cache, so nearly all the items it returns are resident.
func fillUntilFull(s *subject.Server, sizes wire.Sizes) (load.Items, error) {
	log.Printf("%s: filling -m %d", s.Name, s.Megabytes)
	most := (s.Megabytes << 20) / (wire.KeyBytes + sizes.Min)
	step := (s.Megabytes<<20)/(wire.KeyBytes+sizes.Max)/200 + 1
	for stored := 0; stored <= most; stored += step {
		if err := store(s, load.Items{First: wire.ID(stored), Count: step, Sizes: sizes}); err != nil {
			return load.Items{}, err
		}
		if evictions, err := s.Stat("evictions"); err != nil || evictions > 0 {
			return load.Items{Count: stored + step, Sizes: sizes}, s.Explain(err)
		}
	}
	return load.Items{}, s.Explain(fmt.Errorf("it evicted nothing for %d items, more than -m can hold", most))
}

// countHits reads every stride-th item, and returns how many were found and missed.
func countHits(s *subject.Server, items load.Items, stride int) (hits, misses int, err error) {
	r, err := untimed(s).One(load.Stream{Conns: 1, Source: items.Read(stride, 100)})
	if err != nil {
		return 0, 0, s.Explain(err)
	}
	return r.Served, r.Missed, nil
}
