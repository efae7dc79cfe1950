package main

import (
	"fmt"
	"time"

	"github.com/warmcached/warmcached/bench/internal/report"
	"github.com/warmcached/warmcached/bench/internal/wire"
)

type latencyVerb struct {
	Workload string `enum:"${workloads}" default:"single" help:"One of ${enum}."`
	Rate     count  `default:"20000" help:"Round trips offered per second."`
	Rounds   count  `default:"5" help:"Alternating rounds, after one that warms up."`
	Duration span   `default:"2s" help:"The length of one server's round."`
}

// maxRate is beyond what one thread can send. The backlog of a higher rate
// would only take minutes to drain.
const maxRate = 2_000_000

func (v *latencyVerb) Validate() error {
	if v.Rate > maxRate {
		return fmt.Errorf("--rate %d is more than the load can offer: keep to %d", v.Rate, maxRate)
	}
	return nil
}

func (v *latencyVerb) Run(l *lab) error {
	w := workloads[v.Workload]
	scores, err := l.hold(contest{
		workload: w, protocol: wire.Text, rounds: int(v.Rounds), duration: v.Duration.Duration,
		interval: time.Second / time.Duration(v.Rate),
	})
	if err != nil {
		return err
	}
	p99 := func(i int) float64 { return scores[i].waits.Quantile(0.99).Seconds() }
	table := report.NewTable(1, "server", "p50", "p99", "max", "p99 ratio", "answered/s", "busy")
	for i, s := range l.subjects {
		sc := &scores[i]
		table.Add(s.Name,
			report.Duration(sc.waits.Quantile(0.5)), report.Duration(sc.waits.Quantile(0.99)), report.Duration(sc.waits.Max()),
			report.Ratio(l.toBaseline(i, p99)),
			report.Count(report.Median(sc.perSecond)/float64(w.PerBatch)), report.Percent(report.Median(sc.busy)))
	}
	l.print(fmt.Sprintf("Latency, %s workload at %s round trips a second, over %d rounds of %v. A wait counts from when its request was due.",
		v.Workload, report.Count(int(v.Rate)), v.Rounds, v.Duration), table)
	return nil
}
