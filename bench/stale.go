package main

import (
	"errors"
	"fmt"
	"log"
	"os"
	"slices"
	"syscall"
	"time"

	"github.com/warmcached/warmcached/bench/internal/load"
	"github.com/warmcached/warmcached/bench/internal/report"
	"github.com/warmcached/warmcached/bench/internal/subject"
	"github.com/warmcached/warmcached/bench/internal/trace"
	"github.com/warmcached/warmcached/bench/internal/wire"
)

type staleVerb struct {
	Part      []string `enum:"misses,restart" default:"misses,restart" help:"The tables to make."`
	Megabytes count    `short:"m" default:"1024" help:"The cache size."`
	MaxStale  span     `default:"2m" help:"The server's --max-stale. The load goes on for a quarter longer."`
	Rate      count    `default:"100000" help:"Gets a second."`
	Restarts  count    `default:"21" help:"Restarts with the flag, and as many without."`
	Chart     string   `placeholder:"FILE.svg" help:"Draw the misses over time."`
}

// secondsBeforeOutage is how much load the cache has had when it is killed.
const secondsBeforeOutage = 30

func (v *staleVerb) Run(l *lab) error {
	parts := map[string]func(*lab, *subject.Server) error{"misses": v.misses, "restart": v.restart}
	for _, part := range v.Part {
		err := l.alone(subject.Config{Megabytes: int(v.Megabytes), Restartable: true}, func(s *subject.Server) error { return parts[part](l, s) })
		if err != nil {
			return err
		}
	}
	return nil
}

func (v *staleVerb) misses(l *lab, s *subject.Server) error {
	rate, seconds := int(v.Rate), max(int(v.MaxStale.Seconds()*1.25), 1)
	before := trace.ZipfOfLength((secondsBeforeOutage + seconds) * rate)
	after := before
	before.Keys, after.Keys = before.Keys[:secondsBeforeOutage*rate], before.Keys[secondsBeforeOutage*rate:]

	// A cache that has run for long has been asked for every key.
	if err := fill(s, load.Items{Count: int(slices.Max(after.Keys)) + 1, Sizes: trace.ZipfSizes}); err != nil {
		return err
	}
	steady, _, err := missesBySecond(s, before, rate, false)
	if err != nil {
		return err
	}
	flag := "--max-stale=" + v.MaxStale.String()
	s.Subject = s.With(flag, flag)
	if err := s.Restart(syscall.SIGKILL); err != nil {
		return err
	}
	log.Printf("%s: %s gets a second for %d s", s.Name, report.Count(rate), seconds)
	warm, lag, err := missesBySecond(s, after, rate, true)
	if err != nil {
		return err
	}
	if lag > v.MaxStale.Duration/50 { // Items expire by the clock, so late gets would meet too many misses.
		return fmt.Errorf("the load fell %s behind its schedule: lower --rate, or use a quieter machine", lag.Round(time.Millisecond))
	}
	if err := errors.Join(s.Stop(syscall.SIGKILL), os.Remove(s.File()), s.Resume()); err != nil {
		return err
	}
	cold, _, err := missesBySecond(s, after, rate, false) // Nothing expires here, so it need not keep time.
	if err != nil {
		return err
	}

	table := report.NewTable(1, "phase", "peak misses/s", "of a cold start's", "mean misses/s")
	curves := []report.Series{{Name: "start with " + flag, Values: warm}, {Name: "cold start", Values: cold}}
	for _, c := range append(curves, report.Series{Name: "before the outage", Values: steady[len(steady)/2:]}) {
		peak := slices.Max(c.Values)
		table.Add(c.Name, report.Count(peak), report.Ratio(peak/slices.Max(cold)), report.Count(timeline(c.Values).mean()))
	}
	l.print(fmt.Sprintf("Misses of zipf at %s gets a second in -m %d, for %d s after a kill. The load was at most %s behind its schedule.",
		report.Count(rate), v.Megabytes, seconds, report.Duration(lag)), table)
	if v.Chart == "" {
		return nil
	}
	title := fmt.Sprintf("Misses per second after an outage, at %s gets per second", report.Count(rate))
	return os.WriteFile(v.Chart, report.Timeline(title, 1, curves), 0o644)
}

// getsPerBatch is high so that the load keeps its schedule on a busy machine.
const getsPerBatch = 500

// missesBySecond reads a trace's keys, sets those that miss, and counts the misses in each second's
// worth of gets. If paced, it sends no batch before its time, and returns how late the latest was.
func missesBySecond(s *subject.Server, t trace.Trace, rate int, paced bool) (misses []float64, lag time.Duration, err error) {
	gets, began, owed := 0, time.Now(), map[wire.ID]bool{}
	misses = make([]float64, len(t.Keys)/rate)
	next := func(b *wire.Batch) {
		if paced {
			early := time.Duration(float64(gets)/float64(rate)*float64(time.Second)) - time.Since(began)
			lag = max(lag, -early)
			time.Sleep(early)
		}
		for id := range owed {
			b.Set(id, t.Size(id))
		}
		clear(owed)
		for _, id := range t.Keys[gets:min(gets+getsPerBatch, len(t.Keys))] {
			b.Get(id, t.Size(id))
		}
	}
	observe := func(b *wire.Batch, _ time.Time) {
		for i := range b.Ops {
			op := &b.Ops[i]
			if op.Set {
				continue
			}
			if op.Missed && !owed[op.ID] { // A client would have set the key before it asked again.
				owed[op.ID] = true
				misses[gets/rate]++
			}
			gets++
		}
	}
	_, err = untimed(s).One(load.Stream{Conns: 1, Source: next, Observe: observe})
	return misses, lag, s.Explain(err)
}

// restartCost is the figures of one kind of restart, one for each time.
type restartCost struct{ untilRead, cpu, firstSet []time.Duration }

func (v *staleVerb) restart(l *lab, s *subject.Server) error {
	items := load.Items{Count: s.Megabytes * restartItemsPerMB, Sizes: smallValues}
	if err := fill(s, items); err != nil {
		return err
	}
	// The period is so long that no key expires before it is read.
	kinds := []*subject.Subject{s.Subject, s.With("--max-stale", "--max-stale=10000h")}
	costs := make([]restartCost, len(kinds))
	for i, kind := range kinds { // Not alternating: a start without the flag would inherit a period.
		s.Subject = kind
		for range v.Restarts {
			if err := costs[i].measure(s, items); err != nil {
				return err
			}
		}
	}
	table := report.NewTable(1, "server", "median", "range", "server CPU", "the next set")
	for i, c := range costs {
		table.Add(kinds[i].Name, report.Duration(report.Median(c.untilRead)), report.Range(c.untilRead, report.Duration),
			report.Duration(report.Median(c.cpu)), report.Duration(report.Median(c.firstSet)))
	}
	l.print(fmt.Sprintf("Restart of -m %d with %s items after a kill: from exec until %d spread keys are read, over %d restarts.",
		v.Megabytes, report.Count(items.Count), restartProbeKeys, v.Restarts), table)
	return nil
}

func (c *restartCost) measure(s *subject.Server, items load.Items) error {
	if err := s.Restart(syscall.SIGKILL); err != nil {
		return err
	}
	if err := readSpreadKeys(s, items, "after a kill"); err != nil {
		return err
	}
	c.untilRead = append(c.untilRead, time.Since(s.Started))
	cpu, err := s.CPUTime()
	if err != nil {
		return err
	}
	began := time.Now()
	if err := store(s, load.Items{Count: 1, Sizes: items.Sizes}); err != nil {
		return err
	}
	c.cpu, c.firstSet = append(c.cpu, cpu), append(c.firstSet, time.Since(began))
	return nil
}
