package main

import (
	"fmt"
	"log"
	"time"

	"github.com/warmcached/warmcached/bench/internal/load"
	"github.com/warmcached/warmcached/bench/internal/report"
	"github.com/warmcached/warmcached/bench/internal/subject"
	"github.com/warmcached/warmcached/bench/internal/wire"
	"github.com/warmcached/warmcached/internal/sys/unix"
)

type growthVerb struct {
	Part     []string `enum:"cost,pauses" default:"cost,pauses" help:"The tables to make."`
	Items    count    `default:"1000000" help:"The smaller item count. The larger is ten times this."`
	Rounds   count    `default:"5" help:"Alternating rounds at each item count."`
	Duration span     `default:"1s" help:"The length of one server's round."`
	Watch    span     `default:"5s" help:"How long the probe watches each phase after the fill."`
}

const (
	growthFactor = 10
	// growthItemBytes is room for one of the pipeline workload's items in any subject.
	growthItemBytes = 256
	// spareMegabytes covers the page that memcached with -e sets aside for each class.
	spareMegabytes = 64
	shiftMegabytes = 256
)

// large returns the pipeline workload at the larger item count, with room for it.
func (v *growthVerb) large() workload {
	w := pipeline
	w.Count = growthFactor * int(v.Items)
	w.megabytes = w.Count*growthItemBytes>>20 + spareMegabytes
	return w
}

func (v *growthVerb) Run(l *lab) error {
	parts := map[string]func(*lab) error{"cost": v.cost, "pauses": v.pauses}
	for _, part := range v.Part {
		if err := parts[part](l); err != nil {
			return err
		}
	}
	return nil
}

func (v *growthVerb) cost(l *lab) error {
	small, large := v.large(), v.large()
	small.Count = int(v.Items)
	var scores [2][]score
	for i, w := range []workload{small, large} {
		var err error
		scores[i], err = l.hold(contest{workload: w, protocol: wire.Text, rounds: int(v.Rounds), duration: v.Duration.Duration})
		if err != nil {
			return err
		}
	}
	table := report.NewTable(1, "server", report.Count(small.Count)+" items", report.Count(large.Count)+" items", "rise", "factor", "range")
	for i, s := range l.subjects {
		before, after := 1e9/report.Median(scores[0][i].perCPUSecond), 1e9/report.Median(scores[1][i].perCPUSecond)
		table.Add(s.Name, report.Count(before)+" ns", report.Count(after)+" ns",
			report.Count(after-before)+" ns", report.Ratio(after/before),
			report.Range(report.Ratios(scores[0][i].perCPUSecond, scores[1][i].perCPUSecond), report.Ratio))
	}
	l.print(fmt.Sprintf("Server CPU per command of the pipeline workload in -m %d: medians of %d rounds of %v.",
		large.megabytes, v.Rounds, v.Duration), table)
	return nil
}

// pause is what the probe saw in one phase.
type pause struct {
	phase         string
	p999, longest time.Duration
}

func (v *growthVerb) pauses(l *lab) error {
	if err := l.cpus.PinLoad(); err != nil {
		return err
	}
	// The small cache goes first: a virtual machine can stall for a while after
	// gigabytes have been freed.
	shifting, err := inTurn(l, subject.Config{Megabytes: shiftMegabytes, Pinned: true}, v.watchShift)
	if err != nil {
		return err
	}
	growing, err := inTurn(l, subject.Config{Megabytes: v.large().megabytes, Restartable: true, Pinned: true}, v.watchLife)
	if err != nil {
		return err
	}
	table := report.NewTable(2, "server", "phase", "p99.9", "longest")
	for i, s := range l.subjects {
		for _, p := range append(growing[i], shifting[i]...) {
			table.Add(s.Name, p.phase, report.Duration(p.p999), report.Duration(p.longest))
		}
	}
	l.print(fmt.Sprintf("Waits of a probe that sends one get after another beside the load, with %s items (the shift: a full -m %d). The steady phase shows the machine's own noise.",
		report.Count(v.large().Count), shiftMegabytes), table)
	return nil
}

// watchLife watches the index grow, a steady cache, and the work after each kind of restart.
func (v *growthVerb) watchLife(s *subject.Server) ([]pause, error) {
	w := v.large()
	p := prober{server: s, items: w.Items}
	if err := p.watch("filling from empty", 0, w.Store(w.PerBatch)); err != nil {
		return nil, err
	}
	if err := p.watch("steady", v.Watch.Duration, w.Source(0)); err != nil {
		return nil, err
	}
	for i, signal := range s.WarmStops() {
		if err := s.Restart(signal); err != nil {
			return nil, err
		}
		if err := p.watch("after "+unix.SignalName(signal), v.Watch.Duration, w.Source(1+i)); err != nil {
			return nil, err
		}
	}
	return p.found, nil
}

// watchShift watches pages move, as values of 1,000 bytes push out those of 100.
func (v *growthVerb) watchShift(s *subject.Server) ([]pause, error) {
	old := load.Items{Count: s.Megabytes * overfillItemsPerMB, Sizes: pipeline.Sizes}
	if err := fill(s, old); err != nil {
		return nil, err
	}
	const newValueBytes = 1000
	shift := load.Mix{
		Items:    load.Items{First: wire.ID(old.Count), Count: s.Megabytes << 20 / newValueBytes, Sizes: wire.Fixed(newValueBytes)},
		PerBatch: pipeline.PerBatch, SetPercent: 50,
	}
	p := prober{server: s, items: old}
	err := p.watch("shifting value size", v.Watch.Duration, shift.Source(0))
	return p.found, err
}

type prober struct {
	server *subject.Server
	items  load.Items
	found  []pause
}

// watch runs the load on one connection, so that the probe queues behind one
// batch at most. The probe always has a get in flight, so no pause escapes it.
func (p *prober) watch(phase string, d time.Duration, source load.Source) error {
	log.Printf("%s: %s", p.server.Name, phase)
	probe := load.Mix{Items: p.items, PerBatch: 1}.Source(-1 - len(p.found))
	results, err := timed(p.server, d).Drive(load.Stream{Conns: 1, Source: probe}, load.Stream{Conns: 1, Source: source})
	if err != nil {
		return p.server.Explain(err)
	}
	waits := &results[0].Waits
	p.found = append(p.found, pause{phase, waits.Quantile(0.999), waits.Max()})
	return nil
}
