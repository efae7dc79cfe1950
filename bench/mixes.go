package main

import (
	"fmt"
	"math"

	"github.com/warmcached/warmcached/bench/internal/report"
	"github.com/warmcached/warmcached/bench/internal/subject"
	"github.com/warmcached/warmcached/bench/internal/trace"
)

type mixesVerb struct {
	First count `default:"1" help:"The seed of the first mix."`
	Count count `default:"40" help:"How many mixes to run."`
}

const mixMegabytes = 32

// mixTotals sums up one server's mixes.
type mixTotals struct {
	logRatios, logByteRatios float64
	lost                     int
}

// overLRU divides two miss ratios. It adds a point to both, so that mixes with hardly any
// misses do not rule the mean.
func overLRU(misses, lru float64) float64 { return (misses + 0.01) / (lru + 0.01) }

func (v *mixesVerb) Run(l *lab) error {
	table := report.NewTable(3, "seed", "applications", "server", "misses", "LRU's", "ratio", "byte ratio")
	totals := make([]mixTotals, len(l.subjects))
	for seed := v.First; seed < v.First+v.Count; seed++ {
		t := trace.Mix(uint64(seed), mixMegabytes<<20)
		found, err := inTurn(l, subject.Config{Megabytes: mixMegabytes},
			func(s *subject.Server) (memoryUse, error) { return replay(s, t) })
		if err != nil {
			return err
		}
		lru := trace.IdealLRU(t, mixMegabytes<<20)
		for i, s := range l.subjects {
			ratio, byBytes := overLRU(found[i].figure, lru.MissRatio()), overLRU(found[i].byBytes, lru.ByteMissRatio())
			totals[i].logRatios += math.Log(ratio)
			totals[i].logByteRatios += math.Log(byBytes)
			if found[i].figure > 1.1*lru.MissRatio()+0.01 {
				totals[i].lost++
			}
			table.Add(fmt.Sprint(seed), t.Name, s.Name, fmt.Sprintf("%.1f%%", 100*found[i].figure),
				fmt.Sprintf("%.1f%%", 100*lru.MissRatio()), report.Ratio(ratio), report.Ratio(byBytes))
		}
	}
	l.print(fmt.Sprintf("Misses in -m %d over each mix's second half. Ratios are to an ideal LRU, with a point added to both.", mixMegabytes), table)

	summary := report.NewTable(1, "server", "ratio", "byte ratio", "mixes lost")
	for i, s := range l.subjects {
		mean := func(logs float64) string { return report.Ratio(math.Exp(logs / float64(v.Count))) }
		summary.Add(s.Name, mean(totals[i].logRatios), mean(totals[i].logByteRatios), fmt.Sprint(totals[i].lost))
	}
	l.print(fmt.Sprintf("Geometric means of %d mixes. A mix is lost with more than 1.1 times LRU's misses plus a point.", v.Count), summary)
	return nil
}
