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
	threads   int  // the server's workers; zero for one
	reconnect bool // for each round trip
	tls       bool
}

func fixed(count, bytes int) load.Items { return load.Items{Count: count, Sizes: wire.Fixed(bytes)} }

func mixOf(items load.Items, perBatch int) load.Mix {
	return load.Mix{Items: items, PerBatch: perBatch, SetPercent: 10}
}

func multiGetsOf(items load.Items, keys, setPercent int) load.Mix {
	return load.Mix{Items: items, PerBatch: keys, SetPercent: setPercent, Multi: true}
}

// workloadNames is the workloads in the order of the tables, for the flags that name them.
const workloadNames = "single,few,connect,pipeline,multiget,medium,evict,bulky,large,huge,tls"

var (
	million = fixed(1_000_000, 100)

	pipeline  = workload{Mix: mixOf(million, 32), conns: 16, megabytes: 1024}
	workloads = map[string]workload{
		"single":   {Mix: mixOf(million, 1), conns: 64, megabytes: 1024},
		"few":      {Mix: mixOf(million, 1), conns: 8, megabytes: 1024},
		"connect":  {Mix: mixOf(million, 1), conns: 8, megabytes: 1024, reconnect: true},
		"pipeline": pipeline,
		"multiget": {Mix: multiGetsOf(million, 50, 0), conns: 16, megabytes: 1024},
		"medium":   {Mix: multiGetsOf(fixed(200_000, 3<<10), 10, 10), conns: 16, megabytes: 1024},
		"evict":    {Mix: load.Mix{Items: fixed(4_000_000, 100), PerBatch: 32, SetPercent: 100}, conns: 16, megabytes: 128},
		"bulky":    {Mix: load.Mix{Items: fixed(25_000, 20<<10), PerBatch: 1, SetPercent: 100}, conns: 16, megabytes: 128},
		"large":    {Mix: mixOf(fixed(4_000, 64<<10), 1), conns: 16, megabytes: 1024},
		"huge":     {Mix: mixOf(fixed(500, 900<<10), 1), conns: 4, megabytes: 1024},
		"tls":      {Mix: multiGetsOf(million, 10, 10), conns: 16, megabytes: 1024, tls: true},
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
	roundTrips   []float64 // a second
	roundWaits   []*load.Histogram
	waits        load.Histogram // of all rounds
}

// add scores a round, in which the server used so much CPU time.
func (sc *score) add(r *load.Result, cpuTime time.Duration) {
	cpu := cpuTime.Seconds()
	sc.perCPUSecond = append(sc.perCPUSecond, float64(r.Served)/cpu)
	sc.perSecond = append(sc.perSecond, float64(r.Served)/r.Elapsed.Seconds())
	sc.busy = append(sc.busy, cpu/r.Elapsed.Seconds())
	sc.roundTrips = append(sc.roundTrips, float64(r.Waits.Count())/r.Elapsed.Seconds())
	sc.roundWaits = append(sc.roundWaits, &r.Waits)
	sc.waits.Merge(&r.Waits)
}

// waitsByRound returns a quantile of each round. One stall of the machine does not move their median.
func (sc *score) waitsByRound(q float64) (waits []time.Duration) {
	for _, h := range sc.roundWaits {
		waits = append(waits, h.Quantile(q))
	}
	return waits
}

// prepare starts the subjects and fills them for a contest.
func (l *lab) prepare(c contest, use func([]*subject.Server) error) error {
	return l.together(subject.Config{Megabytes: c.megabytes, Threads: c.threads, TLS: c.tls, ValueBytes: c.Sizes.Max}, func(servers []*subject.Server) error {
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
	run.Protocol, run.Reconnect, stream.Interval = c.protocol, c.reconnect, c.interval
	if c.tls {
		run.Port, run.TLS = s.SecurePort, s.Client
	}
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
	into.add(r, cpuTime)
	return nil
}
