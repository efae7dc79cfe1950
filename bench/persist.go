package main

import (
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/warmcached/warmcached/bench/internal/load"
	"github.com/warmcached/warmcached/bench/internal/report"
	"github.com/warmcached/warmcached/bench/internal/subject"
	"github.com/warmcached/warmcached/bench/internal/wire"
)

type persistVerb struct {
	Disk      string   `default:"/var/tmp" help:"Saves go in a private folder under this one, which must be on a disk."`
	Part      []string `enum:"reboot,wear,speed" default:"reboot,wear,speed" help:"The parts to run."`
	Megabytes count    `short:"m" default:"1024" help:"The cache size, for reboot and wear."`
	Rounds    count    `default:"3" help:"Reboots, and alternating rounds of speed."`
	Wear      span     `default:"70s" help:"The length of the wear run."`
	Duration  span     `default:"1s" help:"The length of one server's round of speed."`
}

func (v *persistVerb) Run(l *lab) error {
	if server := l.subjects[0]; server.Kind != subject.Warmcached {
		return fmt.Errorf("%s has no checkpoints: name a warmcached with --server", server.Name)
	}
	disk, err := os.MkdirTemp(v.Disk, "warmcached-bench-")
	if err != nil {
		return fmt.Errorf("--disk: %w: name a folder that you can write to", err)
	}
	defer os.RemoveAll(disk)
	// Speed comes last, since it pins this process for good.
	for i, part := range []func(*lab, string) error{v.reboot, v.wear, v.speed} {
		if !slices.Contains(v.Part, []string{"reboot", "wear", "speed"}[i]) {
			continue
		}
		if err := part(l, disk); err != nil {
			return err
		}
	}
	return nil
}

// persisting returns the server with a new persist folder.
func persisting(l *lab, disk, label string, args ...string) *subject.Subject {
	return l.subjects[0].With(label, append([]string{"--persist", filepath.Join(disk, fmt.Sprint(time.Now().UnixNano()))}, args...)...)
}

func (v *persistVerb) items() load.Items {
	return load.Items{Count: int(v.Megabytes) * restartItemsPerMB, Sizes: smallValues}
}

func (v *persistVerb) wear(l *lab, disk string) error {
	subjects := []*subject.Subject{persisting(l, disk, "--persist"), persisting(l, disk, "--checkpoint 10s", "--checkpoint", "10s")}
	table := report.NewTable(1, "server", "bytes stored", "bytes written", "wear")
	for _, sub := range subjects {
		s, err := sub.Start(l.dir, l.cpus, subject.Config{Megabytes: int(v.Megabytes)})
		if err != nil {
			return err
		}
		stored, written, err := v.measureWear(s)
		s.Close()
		if err != nil {
			return err
		}
		table.Add(s.Name, report.Count(stored), report.Count(float64(written)), report.Ratio(float64(written)/float64(stored)))
	}
	l.print(fmt.Sprintf("Wear: %v of 2,000 sets and 18,000 gets a second in -m %d, filled with %s items per MB.",
		v.Wear, v.Megabytes, report.Count(restartItemsPerMB)), table)
	return nil
}

func (v *persistVerb) measureWear(s *subject.Server) (stored int, written int64, err error) {
	if err := fill(s, v.items()); err != nil {
		return 0, 0, err
	}
	before, err := settle(s)
	if err != nil {
		return 0, 0, s.Explain(err)
	}
	log.Printf("%s: wear", s.Name)
	_, err = timed(s, v.Wear.Duration).One(load.Stream{
		Conns: 64, Interval: time.Second / 20_000, Source: load.Mix{Items: v.items(), PerBatch: 1, SetPercent: 10}.Source(1),
		Observe: func(b *wire.Batch, _ time.Time) {
			if op := b.Ops[0]; op.Set {
				stored += wire.KeyBytes + smallValues.Of(op.ID)
			}
		},
	})
	if err != nil {
		return 0, 0, s.Explain(err)
	}
	after, err := settle(s)
	return stored, after - before, s.Explain(err)
}

// settle waits until all that a server has been given is on its disk, and returns the
// bytes that it has written by then.
func settle(s *subject.Server) (int64, error) {
	quiet := time.Second
	if i := slices.Index(s.Args, "--checkpoint"); i >= 0 {
		interval, _ := time.ParseDuration(s.Args[i+1])
		quiet += interval
	}
	var last int64
	for since := time.Now(); time.Since(since) < quiet; time.Sleep(100 * time.Millisecond) {
		written, err := s.WrittenBytes()
		if err != nil {
			return 0, err
		}
		if written != last {
			last, since = written, time.Now()
		}
	}
	return last, nil
}

func (v *persistVerb) speed(l *lab, disk string) error {
	variants := *l
	variants.subjects = []*subject.Subject{
		l.subjects[0], persisting(l, disk, "--persist"), persisting(l, disk, "--checkpoint 10s", "--checkpoint", "10s"),
		persisting(l, disk, "--checkpoint 10s, window 1s", "--checkpoint", "10s", "--checkpoint-window", "1s"),
	}
	mixes := []struct {
		name string
		workload
	}{
		{"multiget", workloads["multiget"]},
		{"pipeline, no sets", workload{Mix: load.Mix{Items: million, PerBatch: 32}, conns: 16, megabytes: 1024}},
		{"single", workloads["single"]},
		{"pipeline", pipeline},
	}
	table := report.NewTable(2, "workload", "server", "keys/s", "ratio", "p50", "p99")
	err := variants.prepare(contest{workload: pipeline}, func(servers []*subject.Server) error {
		_, err := settle(servers[2])
		for _, mix := range mixes {
			c := contest{workload: mix.workload, protocol: wire.Text, rounds: int(v.Rounds), duration: v.Duration.Duration}
			scores, playErr := c.alternate(len(servers), func(i, round int, into *score) error {
				return servers[i].Explain(c.play(servers[i], round, into))
			})
			if err := errors.Join(err, playErr); err != nil {
				return err
			}
			for i, s := range servers {
				sc := &scores[i]
				table.Add(mix.name, s.Name, report.Rate(report.Median(sc.perSecond)), report.Ratio(report.Median(report.Ratios(sc.perSecond, scores[0].perSecond))),
					report.Duration(sc.waits.Quantile(0.5)), report.Duration(sc.waits.Quantile(0.99)))
			}
		}
		return nil
	})
	if err == nil {
		l.print(fmt.Sprintf("Throughput by the wall clock, and waits for a round trip: medians of %d rounds of %v.", v.Rounds, v.Duration), table)
	}
	return err
}
