package main

import (
	"errors"
	"fmt"
	"log"
	"strings"
	"sync/atomic"
	"time"

	"github.com/warmcached/warmcached/bench/internal/load"
	"github.com/warmcached/warmcached/bench/internal/report"
	"github.com/warmcached/warmcached/bench/internal/subject"
	"github.com/warmcached/warmcached/bench/internal/wire"
)

type prefixVerb struct {
	Part      []string `enum:"idle,load" default:"idle,load" help:"The tables to make."`
	Megabytes count    `short:"m" default:"1024" help:"The cache size."`
	Rounds    count    `default:"3" help:"Deletions of each prefix."`

	deleted load.Items // by the last round
}

// prefixCase is a prefix, and the items that have it.
type prefixCase struct {
	name, prefix string
	items        load.Items
}

// prefixCases returns prefixes that no item has, that some have, and that all have.
func prefixCases(all load.Items) []prefixCase {
	some, digits := load.Items{Count: 1, Sizes: all.Sizes}, 0
	for ; some.Count*10 <= all.Count/2; digits++ {
		some.Count *= 10
	}
	const common = "key:"
	return []prefixCase{
		{"no key", "other:", load.Items{}},
		{"some keys", common + strings.Repeat("0", wire.KeyBytes-len(common)-digits), some},
		{"every key", common, all},
	}
}

// deletions are the figures of one prefix, one for each round.
type deletions struct {
	deleted   int // in the last round
	took, cpu []time.Duration
}

func (d *deletions) measure(s *subject.Server, c prefixCase) error {
	cpuBefore, beforeErr := s.CPUTime()
	began := time.Now()
	deleted, err := s.DeletePrefix(c.prefix)
	took := time.Since(began)
	cpuAfter, afterErr := s.CPUTime()
	d.deleted, d.took, d.cpu = deleted, append(d.took, took), append(d.cpu, cpuAfter-cpuBefore)
	if err == nil && (deleted > c.items.Count || deleted < c.items.Count*9/10) { // A full cache has evicted a few.
		err = s.Explain(fmt.Errorf("it deleted %d items, and %d were stored with the prefix", deleted, c.items.Count))
	}
	return errors.Join(beforeErr, err, afterErr)
}

// Run gives an idle server the whole machine. Under load, the server and the load have a CPU each.
func (v *prefixVerb) Run(l *lab) error {
	parts := map[string]func(*lab, *subject.Server, load.Items) error{"idle": v.idle, "load": v.underLoad}
	for _, part := range v.Part {
		v.deleted = load.Items{}
		err := l.alone(subject.Config{Megabytes: int(v.Megabytes), Pinned: part == "load"}, func(s *subject.Server) error {
			all, err := fillUntilFull(s, smallValues)
			if err != nil {
				return err
			}
			return parts[part](l, s, all)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// eachRound runs a prefix's rounds, and first stores again what the round before has deleted.
func (v *prefixVerb) eachRound(s *subject.Server, c prefixCase, round func() error) error {
	log.Printf("%s: deleting a prefix of %s", s.Name, c.name)
	for range v.Rounds {
		if err := store(s, v.deleted); err != nil {
			return err
		}
		v.deleted = c.items
		if err := round(); err != nil {
			return err
		}
	}
	return nil
}

func (v *prefixVerb) idle(l *lab, s *subject.Server, all load.Items) error {
	table := report.NewTable(1, "prefix of", "deleted", "time", "range", "server CPU")
	for _, c := range prefixCases(all) {
		var d deletions
		if err := v.eachRound(s, c, func() error { return d.measure(s, c) }); err != nil {
			return err
		}
		table.Add(c.name, report.Count(d.deleted), report.Duration(report.Median(d.took)), report.Range(d.took, report.Duration),
			report.Duration(report.Median(d.cpu)))
	}
	l.print(fmt.Sprintf("delete_prefix on an idle server, in a full -m %d of %s small items: medians of %d rounds.",
		v.Megabytes, report.Count(all.Count), v.Rounds), table)
	return nil
}

func (v *prefixVerb) underLoad(l *lab, s *subject.Server, all load.Items) error {
	if err := l.cpus.PinLoad(); err != nil {
		return err
	}
	table := report.NewTable(1, "prefix of", "time", "server CPU", "longest wait", "range", "without it", "range")
	for _, c := range prefixCases(all) {
		var d deletions
		var during, without []time.Duration
		err := v.eachRound(s, c, func() error {
			wait, err := longestWait(s, all, func() error { return d.measure(s, c) })
			if err != nil {
				return err
			}
			usual, err := longestWait(s, all, func() error {
				time.Sleep(d.took[len(d.took)-1])
				return nil
			})
			during, without = append(during, wait), append(without, usual)
			return err
		})
		if err != nil {
			return err
		}
		table.Add(c.name, report.Duration(report.Median(d.took)), report.Duration(report.Median(d.cpu)),
			report.Duration(report.Median(during)), report.Range(during, report.Duration),
			report.Duration(report.Median(without)), report.Range(without, report.Duration))
	}
	l.print(fmt.Sprintf("delete_prefix beside the pipeline workload on two connections, and the longest wait of that load, during it and for as long without it: medians of %d rounds. The CPU time includes the load's.",
		v.Rounds), table)
	return nil
}

// longestWait runs gets and sets for as long as an action takes. They stay within the items, and
// always have a batch in flight, so no pause escapes them.
func longestWait(s *subject.Server, items load.Items, action func() error) (time.Duration, error) {
	var done atomic.Bool
	outcome, started := make(chan error, 1), false
	mix := pipeline.over(items).Source(0)
	source := func(b *wire.Batch) {
		if !started {
			started = true
			go func() {
				outcome <- action()
				done.Store(true)
			}()
		}
		if !done.Load() {
			mix(b)
		}
	}
	r, err := timed(s, 0).One(load.Stream{Conns: 2, Source: source})
	if err != nil {
		return 0, s.Explain(err)
	}
	return r.Waits.Max(), <-outcome
}
