package main

import (
	"fmt"
	"log"
	"time"

	"github.com/warmcached/warmcached/bench/internal/load"
	"github.com/warmcached/warmcached/bench/internal/subject"
	"github.com/warmcached/warmcached/bench/internal/wire"
)

type workload struct {
	load.Mix
	conns     int
	megabytes int
}

var (
	million = load.Items{Count: 1_000_000, Sizes: wire.Fixed(100)}

	pipeline  = workload{load.Mix{Items: million, PerBatch: 32, SetPercent: 10}, 16, 1024}
	workloads = map[string]workload{
		"single":   {load.Mix{Items: million, PerBatch: 1, SetPercent: 10}, 64, 1024},
		"pipeline": pipeline,
		"multiget": {load.Mix{Items: million, PerBatch: 50, Multi: true}, 16, 1024},
		"evict":    {load.Mix{Items: load.Items{Count: 4_000_000, Sizes: wire.Fixed(100)}, PerBatch: 32, SetPercent: 100}, 16, 128},
		"large":    {load.Mix{Items: load.Items{Count: 4_000, Sizes: wire.Fixed(64 << 10)}, PerBatch: 1, SetPercent: 10}, 16, 1024},
	}

	protocols = map[string]*wire.Protocol{"text": wire.Text, "meta": wire.Meta, "binary": wire.Binary}
)

// over returns the workload with other items.
func (w workload) over(items load.Items) workload {
	w.Items = items
	return w
}

func (w workload) stream(seed int) load.Stream {
	return load.Stream{Conns: w.conns, Source: w.Source(seed)}
}

// timed is a run whose load spins.
func timed(s *subject.Server, d time.Duration) load.Run {
	return load.Run{Port: s.Port, Protocol: wire.Text, Duration: d, Spin: true}
}

// contest is a workload that the subjects run in alternating rounds.
type contest struct {
	workload
	protocol *wire.Protocol
	rounds   int
	duration time.Duration
	interval time.Duration // between round trips, for an open loop
}

// score is one subject's part in a contest. Each slice has a figure per round.
type score struct {
	perCPUSecond []float64 // keys
	perSecond    []float64 // keys
	busy         []float64 // share of the time that the server was on a CPU
	waits        load.Histogram
}

// prepare starts the subjects and fills them for a contest.
func (l *lab) prepare(c contest, use func([]*subject.Server) error) error {
	return l.together(c.megabytes, func(servers []*subject.Server) error {
		for _, s := range servers {
			if err := fill(s, c.Items); err != nil {
				return err
			}
		}
		if err := l.cpus.PinLoad(); err != nil {
			return err
		}
		return use(servers)
	})
}

// hold runs a contest between the subjects.
func (l *lab) hold(c contest) (scores []score, err error) {
	err = l.prepare(c, func(servers []*subject.Server) error {
		scores, err = c.alternate(len(servers), func(i, round int, into *score) error {
			return servers[i].Explain(c.play(servers[i], round, into))
		})
		return err
	})
	return scores, err
}

// alternate has n contestants play each round in turn.
func (c contest) alternate(n int, play func(i, round int, into *score) error) ([]score, error) {
	// Round zero is not scored: servers are still growing tables after the fill.
	scores := make([]score, n)
	for round := range c.rounds + 1 {
		if round > 0 {
			log.Printf("round %d of %d", round, c.rounds)
		}
		for i := range scores {
			into := &scores[i]
			if round == 0 {
				into = new(score)
			}
			if err := play(i, round, into); err != nil {
				return nil, err
			}
		}
	}
	return scores, nil
}

func (c contest) play(s *subject.Server, round int, into *score) error {
	run, stream := timed(s, c.duration), c.stream(round)
	run.Protocol, stream.Interval = c.protocol, c.interval
	r, cpuTime, err := run.Metered(stream, s.CPUTime)
	if err != nil {
		return err
	}
	if r.Missed > 0 {
		return fmt.Errorf("%d gets missed, though every item was stored and fits in -m %d", r.Missed, s.Megabytes)
	}
	if r.Refused > 0 {
		log.Printf("%s: %d sets found no memory, and do not count as served", s.Name, r.Refused)
	}
	cpu := cpuTime.Seconds()
	into.perCPUSecond = append(into.perCPUSecond, float64(r.Served)/cpu)
	into.perSecond = append(into.perSecond, float64(r.Served)/r.Elapsed.Seconds())
	into.busy = append(into.busy, cpu/r.Elapsed.Seconds())
	into.waits.Merge(&r.Waits)
	return nil
}
