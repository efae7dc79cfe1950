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
	Workload []string `enum:"single,pipeline,multiget,evict,large" default:"single,pipeline,multiget,evict,large" help:"The workloads to run."`
	Protocol string   `enum:"text,meta,binary" default:"text" help:"One of ${enum}."`
	Rounds   count    `default:"5" help:"Alternating rounds, after one that warms up."`
	Duration span     `default:"1.5s" help:"The length of one server's round."`
	Chart    string   `placeholder:"FILE.svg" help:"Draw the ratios as a bar chart."`
}

func (v *speedVerb) Run(l *lab) error {
	if v.Protocol != "text" {
		if err := l.exclude(subject.Pogocache, "has no "+v.Protocol+" protocol"); err != nil {
			return err
		}
	}
	if v.Chart != "" && len(l.subjects) <= baseline {
		return errors.New("--chart draws ratios to a peer, and there is none: name one with --peer")
	}
	table := report.NewTable(2, "workload", "server", "ratio", "range", "keys/CPU s", "keys/s", "p99", "busy")
	bars := make([]report.Series, len(l.subjects))
	for _, name := range v.Workload {
		log.Printf("workload %s", name)
		scores, err := l.hold(contest{
			workload: workloads[name], protocol: protocols[v.Protocol], rounds: int(v.Rounds), duration: v.Duration.Duration,
		})
		if err != nil {
			return err
		}
		for i, s := range l.subjects {
			sc, ratio, spread := &scores[i], "-", "-"
			if len(scores) > baseline {
				ratios := report.Ratios(sc.perCPUSecond, scores[baseline].perCPUSecond)
				ratio = report.Ratio(report.Median(ratios))
				spread = report.Ratio(slices.Min(ratios)) + "-" + report.Ratio(slices.Max(ratios))
				bars[i] = report.Series{Name: s.Name, Values: append(bars[i].Values, report.Median(ratios))}
			}
			table.Add(name, s.Name, ratio, spread,
				report.Rate(report.Median(sc.perCPUSecond)), report.Rate(report.Median(sc.perSecond)),
				report.Duration(sc.waits.Quantile(0.99)), report.Percent(report.Median(sc.busy)))
		}
	}
	l.print(fmt.Sprintf("Speed, %s protocol: medians of %d rounds of %v. The ratio is of keys per second of server CPU; p99 is of a round trip.",
		v.Protocol, v.Rounds, v.Duration), table)
	if v.Chart == "" {
		return nil
	}
	title := "Keys per second of server CPU, relative to " + l.subjects[baseline].Name
	return os.WriteFile(v.Chart, report.Bars(title, v.Workload, bars), 0o644)
}
