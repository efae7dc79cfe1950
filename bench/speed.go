package main

import (
	"errors"
	"fmt"
	"log"
	"os"
	"slices"

	"github.com/warmcached/warmcached/bench/internal/report"
	"github.com/warmcached/warmcached/bench/internal/subject"
)

type speedVerb struct {
	Workload []string `enum:"${workloads}" default:"${workloads}" help:"The workloads to run."`
	Protocol string   `enum:"text,meta,binary" default:"text" help:"One of ${enum}."`
	Threads  count    `short:"t" default:"1" help:"The workers of each server. With more than one, a server may run on every core."`
	Floor    string   `placeholder:"PROGRAM" help:"A build of bench/floor, to give each figure as a share of its own."`
	Rounds   count    `default:"5" help:"Alternating rounds, after one that warms up."`
	Duration span     `default:"1s" help:"The length of one server's round."`
	Chart    string   `placeholder:"FILE.svg" help:"Draw the ratios as a bar chart."`
}

func (v *speedVerb) Run(l *lab) error {
	if v.Chart != "" && len(l.subjects) <= baseline {
		return errors.New("--chart draws ratios to a peer, and there is none: name one with --peer")
	}
	if v.Floor != "" {
		if err := l.enrol(v.Floor, nil); err != nil {
			return fmt.Errorf("--floor: %w: build it with go build ./bench/floor", err)
		}
	}
	table := report.NewTable(2, "workload", "server", "ratio", "range", "of floor", "keys/CPU s", "keys/s", "p99", "busy")
	bars := make([]report.Series, len(l.subjects))
	for _, name := range v.Workload {
		log.Printf("workload %s", name)
		entrants, ratios, err := v.run(*l, name, table)
		if err != nil {
			return err
		}
		for i, s := range l.subjects {
			ratio := 0.0
			if at := slices.Index(entrants, s); at >= 0 {
				ratio = ratios[at]
			}
			bars[i] = report.Series{Name: s.Name, Values: append(bars[i].Values, ratio)}
		}
	}
	l.print(fmt.Sprintf("Speed, %s protocol, -t %d: medians of %d rounds of %v. The ratio is of keys per second of server CPU; p99 is of a round trip.",
		v.Protocol, max(v.Threads, 1), v.Rounds, v.Duration), table)
	if v.Chart == "" {
		return nil
	}
	if v.Floor != "" {
		bars = bars[:len(bars)-1]
	}
	title := "Keys per second of server CPU, relative to " + l.subjects[baseline].Name
	return os.WriteFile(v.Chart, report.Bars(title, v.Workload, bars), 0o644)
}

// run adds a workload's rows to the table. It returns the subjects that could take part,
// and their ratios to the first peer.
func (v *speedVerb) run(l lab, name string, table *report.Table) (entrants []*subject.Subject, ratios []float64, err error) {
	w := workloads[name]
	w.threads = int(v.Threads)
	l.subjects = slices.Clone(l.subjects)
	if w.tls || v.Protocol != "text" {
		err = l.exclude(subject.Pogocache, "is run only with plain text")
	}
	if v.Protocol != "text" {
		err = errors.Join(err, l.exclude(subject.Floor, "speaks only the text protocol"))
	}
	if err != nil {
		return nil, nil, err
	}
	scores, err := l.hold(contest{workload: w, protocol: protocols[v.Protocol], rounds: int(v.Rounds), duration: v.Duration.Duration})
	if err != nil {
		return nil, nil, err
	}
	ratios = make([]float64, len(scores))
	floor := slices.IndexFunc(l.subjects, func(s *subject.Subject) bool { return s.Kind == subject.Floor })
	for i, s := range l.subjects {
		sc, ratio, spread, share := &scores[i], "-", "-", "-"
		if len(scores) > baseline {
			rounds := report.Ratios(sc.perCPUSecond, scores[baseline].perCPUSecond)
			ratios[i] = report.Median(rounds)
			ratio, spread = report.Ratio(ratios[i]), report.Range(rounds, report.Ratio)
		}
		if floor >= 0 {
			share = report.Percent(report.Median(report.Ratios(sc.perCPUSecond, scores[floor].perCPUSecond)))
		}
		table.Add(name, s.Name, ratio, spread, share,
			report.Rate(report.Median(sc.perCPUSecond)), report.Rate(report.Median(sc.perSecond)),
			report.Duration(sc.waits.Quantile(0.99)), report.Percent(report.Median(sc.busy)))
	}
	return l.subjects, ratios, nil
}
