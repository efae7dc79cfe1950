package main

import (
	"fmt"
	"log"
	"time"

	"github.com/warmcached/warmcached/bench/internal/load"
	"github.com/warmcached/warmcached/bench/internal/report"
	"github.com/warmcached/warmcached/bench/internal/subject"
	"github.com/warmcached/warmcached/bench/internal/wire"
)

type footprintVerb struct {
	Megabytes count `default:"2048" help:"The size of the cache."`
	Rounds    count `default:"3" help:"Alternating rounds, each with a new cache."`
}

const footprintValueBytes = 1000

// fillPercents are the bytes of keys and values written, as shares of -m.
var fillPercents = [...]int{0, 1, 50, 100}

// footprint is what filling a new cache took.
type footprint struct {
	megabytes    [len(fillPercents)]float64
	elapsed, cpu time.Duration
}

func (v *footprintVerb) Run(l *lab) error {
	if err := l.cpus.PinLoad(); err != nil {
		return err
	}
	rounds := make([][]footprint, len(l.subjects))
	for range v.Rounds {
		found, err := inTurn(l, subject.Config{Megabytes: int(v.Megabytes), Pinned: true}, fillInSteps)
		if err != nil {
			return err
		}
		for i := range found {
			rounds[i] = append(rounds[i], found[i])
		}
	}
	median := func(i int, figure func(footprint) float64) float64 {
		var samples []float64
		for _, f := range rounds[i] {
			samples = append(samples, figure(f))
		}
		return report.Median(samples)
	}
	elapsed := func(i int) float64 { return median(i, func(f footprint) float64 { return f.elapsed.Seconds() }) }
	table := report.NewTable(1, "server", "empty", "1% full", "50% full", "100% full", "time to fill", "ratio", "server CPU")
	for i, s := range l.subjects {
		row := []string{s.Name}
		for step := range fillPercents {
			row = append(row, report.Count(median(i, func(f footprint) float64 { return f.megabytes[step] }))+" MB")
		}
		cpu := median(i, func(f footprint) float64 { return f.cpu.Seconds() })
		table.Add(append(row, fmt.Sprintf("%.2f s", elapsed(i)), report.Ratio(l.toBaseline(i, elapsed)), fmt.Sprintf("%.2f s", cpu))...)
	}
	l.print(fmt.Sprintf("Resident memory, with all blocks of the cache file, as a new -m %d fills with values of %d bytes: medians of %d rounds.",
		v.Megabytes, footprintValueBytes, v.Rounds), table)
	return nil
}

func fillInSteps(s *subject.Server) (f footprint, err error) {
	const settle = 500 * time.Millisecond // for what a server takes in the background
	log.Printf("%s: filling -m %d", s.Name, s.Megabytes)
	stored := 0
	for step, percent := range fillPercents {
		goal := s.Megabytes << 20 / 100 * percent / (wire.KeyBytes + footprintValueBytes)
		began := time.Now()
		if goal > stored {
			if err := store(s, load.Items{First: wire.ID(stored), Count: goal - stored, Sizes: wire.Fixed(footprintValueBytes)}); err != nil {
				return f, err
			}
		}
		f.elapsed, stored = f.elapsed+time.Since(began), goal
		time.Sleep(settle)
		taken, err := s.FootprintBytes()
		if err != nil {
			return f, s.Explain(err)
		}
		f.megabytes[step] = float64(taken) / (1 << 20)
	}
	f.cpu, err = s.CPUTime()
	return f, s.Explain(err)
}
