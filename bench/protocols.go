package main

import (
	"fmt"

	"github.com/warmcached/warmcached/bench/internal/report"
	"github.com/warmcached/warmcached/bench/internal/subject"
)

type protocolsVerb struct {
	Workload []string `enum:"single,pipeline,multiget" default:"single,pipeline,multiget" help:"The workloads to run."`
	Rounds   count    `default:"9" help:"Alternating rounds, after one that warms up."`
	Duration span     `default:"0.5s" help:"The length of one protocol's round."`
}

// Run has the protocols take turns on one server, as speed has the servers.
func (v *protocolsVerb) Run(l *lab) error {
	l.subjects = l.subjects[:1]
	names := []string{"text", "meta", "binary"}
	table := report.NewTable(2, "workload", "protocol", "ratio to text", "range", "keys/CPU s")
	for _, name := range v.Workload {
		c := contest{workload: workloads[name], rounds: int(v.Rounds), duration: v.Duration.Duration}
		var scores []score
		err := l.prepare(c, func(servers []*subject.Server) (err error) {
			scores, err = c.alternate(len(names), func(i, round int, into *score) error {
				c.protocol = protocols[names[i]]
				return servers[0].Explain(c.play(servers[0], round, into))
			})
			return err
		})
		if err != nil {
			return err
		}
		for i, protocol := range names {
			ratios := report.Ratios(scores[i].perCPUSecond, scores[0].perCPUSecond)
			table.Add(name, protocol, report.Ratio(report.Median(ratios)), report.Range(ratios, report.Ratio), report.Rate(report.Median(scores[i].perCPUSecond)))
		}
	}
	l.print(fmt.Sprintf("Protocols on %s: medians of %d rounds of %v.", l.subjects[0].Name, v.Rounds, v.Duration), table)
	return nil
}
