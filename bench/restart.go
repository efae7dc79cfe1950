package main

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"syscall"
	"time"

	"github.com/warmcached/warmcached/bench/internal/load"
	"github.com/warmcached/warmcached/bench/internal/report"
	"github.com/warmcached/warmcached/bench/internal/subject"
	"github.com/warmcached/warmcached/internal/sys/unix"
)

type restartVerb struct {
	Megabytes []count `short:"m" default:"1024,4096" help:"The cache sizes to try."`
	Restarts  count   `default:"5" help:"Restarts for each fill and signal."`
}

const (
	restartItemsPerMB = 3500
	restartProbeKeys  = 100
)

// withNoFile is the start of a new cache, which is timed until its first answer.
const withNoFile = "no file"

// startTimes are the times to start after one kind of stop.
type startTimes struct {
	after string
	times []time.Duration
}

func (v *restartVerb) Run(l *lab) error {
	table := report.NewTable(3, "-m", "server", "after", "median", "fastest", "slowest", "times sooner")
	for _, megabytes := range v.Megabytes {
		found, err := inTurn(l, subject.Config{Megabytes: int(megabytes), Restartable: true}, v.measure)
		if err != nil {
			return err
		}
		for i, s := range l.subjects {
			for _, starts := range found[i] {
				median, sooner := report.Median(starts.times), "-"
				if len(found) > baseline && starts.after != withNoFile {
					sooner = report.Ratio(report.Median(found[baseline][0].times).Seconds() / median.Seconds())
				}
				table.Add(strconv.Itoa(int(megabytes)), s.Name, starts.after, report.Duration(median),
					report.Duration(slices.Min(starts.times)), report.Duration(slices.Max(starts.times)), sooner)
			}
		}
	}
	l.print(fmt.Sprintf("Restart with %s items per MB: from exec until %d spread keys are read, over %d restarts.",
		report.Count(restartItemsPerMB), restartProbeKeys, v.Restarts), table)
	return nil
}

func (v *restartVerb) measure(s *subject.Server) ([]startTimes, error) {
	items := load.Items{Count: s.Megabytes * restartItemsPerMB, Sizes: smallValues}
	if err := fill(s, items); err != nil {
		return nil, err
	}
	if err := readSpreadKeys(s, items, "before any restart, so the fill does not fit: raise -m"); err != nil {
		return nil, err
	}
	var found []startTimes
	for _, signal := range s.WarmStops() {
		starts := startTimes{after: unix.SignalName(signal)}
		for range v.Restarts {
			if err := s.Restart(signal); err != nil {
				return nil, err
			}
			if err := readSpreadKeys(s, items, "after "+starts.after); err != nil {
				return nil, err
			}
			starts.times = append(starts.times, time.Since(s.Started))
		}
		found = append(found, starts)
	}
	starts, err := v.measureNew(s)
	return append(found, starts), err
}

func (v *restartVerb) measureNew(s *subject.Server) (startTimes, error) {
	starts := startTimes{after: withNoFile}
	for range v.Restarts {
		if err := errors.Join(s.Stop(syscall.SIGKILL), os.RemoveAll(s.File()), s.Resume()); err != nil {
			return starts, err
		}
		starts.times = append(starts.times, time.Since(s.Started))
	}
	return starts, nil
}

func readSpreadKeys(s *subject.Server, items load.Items, when string) error {
	hits, misses, err := countHits(s, items, items.Count/restartProbeKeys)
	if misses > 0 {
		return s.Explain(fmt.Errorf("%d of %d keys are gone %s", misses, hits+misses, when))
	}
	return err
}
