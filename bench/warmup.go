package main

import (
	"cmp"
	"fmt"
	"log"
	"os"
	"slices"
	"syscall"
	"time"

	"github.com/warmcached/warmcached/bench/internal/report"
	"github.com/warmcached/warmcached/bench/internal/subject"
	"github.com/warmcached/warmcached/bench/internal/wire"
	"github.com/warmcached/warmcached/internal/sys/unix"
)

type warmupVerb struct {
	Megabytes count  `short:"m" default:"4096" help:"The cache size."`
	Rounds    count  `default:"5" help:"Restarts of each kind."`
	Duration  span   `default:"3s" help:"The length of each spell of load: settling, steady, and after the restart."`
	Chart     string `placeholder:"FILE.svg" help:"Draw throughput over time, for the median round."`
}

const (
	bucket           = 100 * time.Millisecond
	bucketsPerSecond = int(time.Second / bucket)
)

// timeline holds the keys served per second in each bucket.
type timeline []float64

func (t *timeline) add(since time.Duration, keys int) {
	i := int(since / bucket)
	for len(*t) <= i {
		*t = append(*t, 0)
	}
	(*t)[i] += float64(keys * bucketsPerSecond)
}

// mean returns the keys served per second over the whole timeline, stalls included.
func (t timeline) mean() float64 {
	var sum float64
	for _, rate := range t {
		sum += rate
	}
	return sum / float64(len(t))
}

// second returns the keys served in the second that starts at the given bucket.
func (t timeline) second(first int) float64 { return t[first : first+bucketsPerSecond].mean() }

// recovery is throughput across one restart.
type recovery struct {
	steady      float64 // keys per second before the stop
	firstAnswer time.Duration
	fromExec    timeline
}

func (r recovery) firstSecond() float64 { return r.fromExec.second(0) / r.steady }

func (r recovery) lastSecond() float64 {
	return r.fromExec.second(len(r.fromExec)-bucketsPerSecond) / r.steady
}

// recoveries is the rounds of one kind of restart, by their first second, worst first.
type recoveries struct {
	after  syscall.Signal
	rounds []recovery
}

func (v *warmupVerb) Validate() error {
	if v.Duration.Duration < time.Second {
		return fmt.Errorf("--duration %v does not cover the first second: give 1s or more", v.Duration)
	}
	return nil
}

func (v *warmupVerb) Run(l *lab) error {
	if err := l.exclude(subject.Pogocache, "does not tell when it is full"); err != nil {
		return err
	}
	found, err := inTurn(l, subject.Config{Megabytes: int(v.Megabytes), Restartable: true, Pinned: true},
		func(s *subject.Server) ([]recoveries, error) { return v.measure(l, s) })
	if err != nil {
		return err
	}
	table := report.NewTable(2, "server", "after", "steady keys/s", "first answer", "first second", "range", "last second")
	var lines []report.Series
	for i, s := range l.subjects {
		for _, kind := range found[i] {
			signal, n := unix.SignalName(kind.after), len(kind.rounds)
			worst, median, best := kind.rounds[0], kind.rounds[(n-1)/2], kind.rounds[n-1]
			table.Add(s.Name, signal, report.Rate(median.steady), report.Duration(median.firstAnswer), report.Percent(median.firstSecond()),
				report.Percent(worst.firstSecond())+"-"+report.Percent(best.firstSecond()), report.Percent(median.lastSecond()))
			lines = append(lines, report.Series{Name: s.Name + " after " + signal, Values: median.fromExec})
		}
	}
	l.print(fmt.Sprintf("Warm-up of a full -m %d under the pipeline workload, the median round of %d: the first second from exec, and the last of %v of load, as shares of the steady state before the stop.",
		v.Megabytes, v.Rounds, v.Duration), table)
	if v.Chart == "" {
		return nil
	}
	title := fmt.Sprintf("Keys per second from exec on, restarting a full cache of %s MB", report.Count(int(v.Megabytes)))
	return os.WriteFile(v.Chart, report.Timeline(title, bucket.Seconds(), lines), 0o644)
}

func (v *warmupVerb) measure(l *lab, s *subject.Server) ([]recoveries, error) {
	items, err := fillUntilFull(s, pipeline.Sizes)
	if err != nil {
		return nil, err
	}
	if err := l.cpus.PinLoad(); err != nil {
		return nil, err
	}
	var found []recoveries
	for _, signal := range s.WarmStops() {
		log.Printf("%s: restarting after %s", s.Name, unix.SignalName(signal))
		rounds := make([]recovery, v.Rounds)
		for i := range rounds {
			if rounds[i], err = v.restart(s, pipeline.over(items), signal); err != nil {
				return nil, err
			}
		}
		slices.SortFunc(rounds, func(a, b recovery) int { return cmp.Compare(a.firstSecond(), b.firstSecond()) })
		found = append(found, recoveries{signal, rounds})
	}
	return found, nil
}

func (v *warmupVerb) restart(s *subject.Server, w workload, signal syscall.Signal) (r recovery, err error) {
	// The pass after the last restart would lower the steady state, and so flatter this one.
	if err := s.AwaitRecovery(); err != nil {
		return r, err
	}
	before, err := record(s, w, time.Now(), 2*v.Duration.Duration)
	if err != nil {
		return r, err
	}
	r.steady = before[len(before)/2:].mean()
	if signal == syscall.SIGKILL {
		err = killUnderLoad(s, w)
	} else {
		err = s.Stop(signal)
	}
	if err != nil {
		return r, err
	}
	if err := s.Resume(); err != nil {
		return r, err
	}
	r.firstAnswer = time.Since(s.Started)
	r.fromExec, err = record(s, w, s.Started, v.Duration.Duration)
	return r, err
}

// record runs the workload, and returns its throughput in whole buckets from origin on.
func record(s *subject.Server, w workload, origin time.Time, d time.Duration) (timeline, error) {
	var t timeline
	// A seed of its own: a replay would find the pages of the last spell warm.
	stream := w.stream(int(origin.UnixNano()))
	stream.Observe = func(b *wire.Batch, at time.Time) { t.add(at.Sub(origin), len(b.Ops)) }
	r, err := timed(s, d).One(stream)
	if err != nil {
		return nil, s.Explain(err)
	}
	// A miss is cheaper than a hit, so a cache that came back cold would look fast.
	const mostMissed = 0.02
	if share := float64(r.Missed) / float64(r.Missed+r.Served); share > mostMissed {
		return nil, s.Explain(fmt.Errorf("%s of the commands missed: the cache has lost its items", report.Percent(share)))
	}
	t.add(time.Since(origin), 0)
	return t[:len(t)-1], nil
}

// killUnderLoad kills the server while the other connections have requests in flight.
func killUnderLoad(s *subject.Server, w workload) error {
	var killErr error
	stream, batchesLeft := w.stream(0), 5000
	next := stream.Source
	stream.Source = func(b *wire.Batch) {
		batchesLeft--
		if batchesLeft > 0 {
			next(b)
		} else {
			killErr = s.Stop(syscall.SIGKILL)
		}
	}
	_, err := timed(s, 0).One(stream)
	if batchesLeft > 0 {
		return s.Explain(err)
	}
	return killErr
}
