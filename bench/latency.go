package main

import (
	"errors"
	"fmt"
	"log"
	"os"
	"slices"
	"strconv"
	"syscall"
	"time"

	"github.com/warmcached/warmcached/bench/internal/report"
	"github.com/warmcached/warmcached/bench/internal/subject"
	"github.com/warmcached/warmcached/bench/internal/wire"
)

type latencyVerb struct {
	Workload string   `enum:"${workloads}" default:"single" help:"One of ${enum}."`
	Percent  []count  `default:"30,70" help:"The loads to offer, as shares of the first peer's peak."`
	Phase    []string `enum:"steady,crawl,pass,checkpoint" default:"steady,crawl,pass,checkpoint" help:"What the servers do meanwhile."`
	Disk     string   `default:"/var/tmp" help:"Checkpoints go in a private folder under this one."`
	Rounds   count    `default:"9" help:"Alternating rounds, after one that warms up."`
	Duration span     `default:"1s" help:"The length of one server's round."`
}

func (v *latencyVerb) Validate() error {
	if len(v.Percent) > 0 && slices.Max(v.Percent) > 100 { // The backlog would only take long to drain.
		return fmt.Errorf("--percent %d is more than the peak: keep to 100", slices.Max(v.Percent))
	}
	return nil
}

// beginPhase has what starts a phase's work in a server, just before each of its rounds.
var beginPhase = map[string]func(*subject.Server) error{
	"crawl": func(s *subject.Server) error { return s.Crawl() },
	"pass": func(s *subject.Server) error {
		if s.Kind != subject.Warmcached {
			return nil
		}
		return s.Restart(syscall.SIGKILL)
	},
}

// latencyRun is the state that the phases share.
type latencyRun struct {
	*latencyVerb
	peak  float64 // round trips a second
	table *report.Table
}

func (v *latencyVerb) Run(l *lab) error {
	disk, err := os.MkdirTemp(v.Disk, "warmcached-bench-")
	if err != nil {
		return fmt.Errorf("--disk: %w: name a folder that you can write to", err)
	}
	defer os.RemoveAll(disk)
	run := latencyRun{latencyVerb: v, table: report.NewTable(3, "during", "load", "server", "p50", "range", "p99", "range", "p99.9", "range", "busy")}
	inMemory := slices.DeleteFunc(slices.Clone(v.Phase), func(phase string) bool { return phase == "checkpoint" })
	if err := run.phases(l, inMemory); err != nil {
		return err
	}
	if len(inMemory) < len(v.Phase) {
		variants := *l
		variants.subjects = slices.Concat(
			[]*subject.Subject{persisting(l, disk, "--checkpoint 1s", "--checkpoint", "1s")},
			l.subjects[1:min(len(l.subjects), baseline+1)],
			[]*subject.Subject{persisting(l, disk, "--checkpoint 1s, window 1s", "--checkpoint", "1s", "--checkpoint-window", "1s")})
		if err := run.phases(&variants, []string{"checkpoint"}); err != nil {
			return err
		}
	}
	l.print(fmt.Sprintf("Latency of the %s workload, where the peak is %s round trips a second: medians of %d rounds of %v. A wait counts from when its request was due.",
		v.Workload, report.Count(run.peak), v.Rounds, v.Duration), run.table)
	return nil
}

func (r *latencyRun) phases(l *lab, phases []string) error {
	c := contest{workload: workloads[r.Workload], protocol: wire.Text, rounds: int(r.Rounds), duration: r.Duration.Duration}
	return l.prepare(c, func(servers []*subject.Server) error {
		if err := r.findPeak(c, servers[min(baseline, len(servers)-1)]); err != nil {
			return err
		}
		for _, phase := range phases {
			for _, percent := range r.Percent {
				if err := r.offer(c, servers, phase, int(percent)); err != nil {
					return err
				}
			}
		}
		return nil
	})
}

// findPeak runs a closed loop, the first time.
func (r *latencyRun) findPeak(c contest, s *subject.Server) error {
	if r.peak > 0 {
		return nil
	}
	scores, err := c.alternate(1, func(_, round int, into *score) error { return s.Explain(c.play(s, round, into)) })
	if err == nil {
		r.peak = report.Median(scores[0].roundTrips)
	}
	return err
}

func (r *latencyRun) offer(c contest, servers []*subject.Server, phase string, percent int) error {
	log.Printf("%s at %d%%", phase, percent)
	c.interval = time.Duration(float64(time.Second) / (r.peak * float64(percent) / 100))
	scores, err := c.alternate(len(servers), func(i, round int, into *score) error {
		if err := runAlone(servers, i); err != nil {
			return err
		}
		if begin := beginPhase[phase]; begin != nil {
			if err := begin(servers[i]); err != nil {
				return err
			}
		}
		return servers[i].Explain(c.play(servers[i], round, into))
	})
	for _, s := range servers {
		err = errors.Join(err, s.Continue())
	}
	if err != nil {
		return err
	}
	for i, s := range servers {
		row := []string{phase, strconv.Itoa(percent) + "%", s.Name}
		for _, quantile := range []float64{0.5, 0.99, 0.999} {
			waits := scores[i].waitsByRound(quantile)
			row = append(row, report.Duration(report.Median(waits)), report.Range(waits, report.Duration))
		}
		r.table.Add(append(row, report.Percent(report.Median(scores[i].busy)))...)
	}
	return nil
}

// runAlone suspends all servers but one. They share a core, so the background work of one
// would show in the waits of the next.
func runAlone(servers []*subject.Server, i int) error {
	var err error
	for _, s := range slices.Concat(servers[:i], servers[i+1:]) {
		err = errors.Join(err, s.Suspend())
	}
	return errors.Join(err, servers[i].Continue())
}
