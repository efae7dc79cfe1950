package main

import (
	"errors"
	"fmt"
	"log"
	"slices"
	"time"

	"github.com/warmcached/warmcached/bench/internal/load"
	"github.com/warmcached/warmcached/bench/internal/report"
	"github.com/warmcached/warmcached/bench/internal/subject"
	"github.com/warmcached/warmcached/bench/internal/trace"
	"github.com/warmcached/warmcached/bench/internal/wire"
)

type memoryVerb struct {
	Part  []string `enum:"density,sizes,zipf,scan,shift,sessions,handoff,files" default:"density,sizes,zipf,scan,shift,sessions,handoff,files" help:"The runs to make; files stands for every --trace."`
	Trace []string `sep:"none" placeholder:"FILE" help:"A trace of big-endian 32-bit keys: .be32, .gz or .bz2. Repeatable."`
	Scale []count  `default:"3,10,30" help:"Also run each --trace with values scaled so that all its keys fill this many caches."`
}

const (
	densityMegabytes = 512
	missesMegabytes  = 64
	longestValue     = 1000 << 10 // within every server's default limit
	// overfillItemsPerMB is more small items than fit with no overhead at all.
	overfillItemsPerMB = 10_000
)

var generatedTraces = map[string]func() trace.Trace{
	"zipf": trace.Zipf, "scan": trace.Scan, "shift": trace.Shift, "sessions": trace.Sessions, "handoff": trace.Handoff,
}

// memoryUse is a run's figure, and the memory that the server took for it.
type memoryUse struct {
	figure     float64
	byBytes    float64 // the miss ratio, weighted by the values' lengths
	residentMB float64
}

func (v *memoryVerb) Run(l *lab) error {
	traces, err := v.traces()
	if err != nil {
		return err
	}
	if slices.Contains(v.Part, "density") {
		if err := density(l); err != nil {
			return err
		}
	}
	if slices.Contains(v.Part, "sizes") {
		if err := itemsBySize(l); err != nil {
			return err
		}
	}
	if len(traces) == 0 {
		return nil
	}
	if err := l.exclude(subject.Pogocache, "is compared only for density"); err != nil {
		return err
	}
	return misses(l, traces)
}

func (v *memoryVerb) traces() ([]trace.Trace, error) {
	var traces []trace.Trace
	for _, part := range v.Part {
		if generate, ok := generatedTraces[part]; ok {
			traces = append(traces, generate())
		}
	}
	switch wanted := slices.Contains(v.Part, "files"); {
	case !wanted && len(v.Trace) > 0:
		return nil, errors.New("--part leaves out the files of --trace: add files to it")
	case wanted && len(v.Trace) == 0 && len(v.Part) == 1:
		return nil, errors.New("--part files has nothing to run: name a file with --trace")
	}
	for _, path := range v.Trace {
		t, err := trace.Open(path)
		if err != nil {
			return nil, err
		}
		traces = append(traces, t)
		for _, caches := range v.Scale {
			scaled, err := t.Scaled(int(caches), missesMegabytes<<20, longestValue)
			if err != nil {
				log.Printf("skipping a scale: %v", err)
				continue
			}
			traces = append(traces, scaled)
		}
	}
	return traces, nil
}

func density(l *lab) error {
	found, err := inTurn(l, subject.Config{Megabytes: densityMegabytes}, func(s *subject.Server) (memoryUse, error) {
		return overfill(s, load.Items{Count: densityMegabytes * overfillItemsPerMB, Sizes: smallValues})
	})
	if err != nil {
		return err
	}
	perMB := func(i int) float64 { return found[i].figure / found[i].residentMB }
	table := report.NewTable(1, "server", "items", "resident MB", "items/MB", "ratio")
	for i, s := range l.subjects {
		table.Add(s.Name, report.Count(found[i].figure), report.Count(found[i].residentMB),
			report.Count(perMB(i)), report.Ratio(l.toBaseline(i, perMB)))
	}
	l.print(fmt.Sprintf("Density: items that read back from an overfilled -m %d, with values of %d to %d bytes.",
		densityMegabytes, smallValues.Min, smallValues.Max), table)
	return nil
}

// overfill counts items by reading them, and so takes no server's word for it.
func overfill(s *subject.Server, items load.Items) (memoryUse, error) {
	if err := fill(s, items); err != nil {
		return memoryUse{}, err
	}
	hits, _, err := countHits(s, items, 1)
	if err != nil {
		return memoryUse{}, err
	}
	resident, err := s.ResidentMegabytes()
	return memoryUse{figure: float64(hits), residentMB: resident}, s.Explain(err)
}

func misses(l *lab, traces []trace.Trace) error {
	table := report.NewTable(2, "trace", "server", "misses", "ratio", "byte misses", "byte ratio", "resident MB")
	for _, t := range traces {
		found, err := inTurn(l, subject.Config{Megabytes: missesMegabytes},
			func(s *subject.Server) (memoryUse, error) { return replay(s, t) })
		if err != nil {
			return err
		}
		for i, s := range l.subjects {
			table.Add(t.Name, s.Name, fmt.Sprintf("%.2f%%", 100*found[i].figure),
				report.Ratio(l.toBaseline(i, func(i int) float64 { return found[i].figure })),
				fmt.Sprintf("%.2f%%", 100*found[i].byBytes),
				report.Ratio(l.toBaseline(i, func(i int) float64 { return found[i].byBytes })), report.Count(found[i].residentMB))
		}
	}
	l.print(fmt.Sprintf("Misses in -m %d over each trace's second half.", missesMegabytes), table)
	return nil
}

func replay(s *subject.Server, t trace.Trace) (memoryUse, error) {
	log.Printf("%s: replaying %s, %s steps", s.Name, t.Name, report.Count(len(t.Keys)))
	r := trace.NewReplay(t)
	stream := load.Stream{Conns: 1, Source: r.Next, Observe: func(b *wire.Batch, _ time.Time) { r.Observe(b) }}
	if _, err := untimed(s).One(stream); err != nil {
		return memoryUse{}, s.Explain(err)
	}
	resident, err := s.ResidentMegabytes()
	return memoryUse{r.MissRatio(), r.ByteMissRatio(), resident}, s.Explain(err)
}
