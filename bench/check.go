package main

import (
	"bytes"
	"fmt"
	"os/exec"
	"time"

	"github.com/warmcached/warmcached/bench/internal/report"
	"github.com/warmcached/warmcached/bench/internal/subject"
)

type checkVerb struct {
	Warmctl   string `default:"bin/warmctl" help:"The warmctl to time."`
	Megabytes count  `short:"m" default:"1024" help:"The cache size."`
	Rounds    count  `default:"5" help:"How many times to check the file."`
}

func (v *checkVerb) Run(l *lab) error {
	server := l.subjects[0]
	if server.Kind != subject.Warmcached {
		return fmt.Errorf("warmctl cannot read the file of %s: name a warmcached with --server", server.Name)
	}
	if _, err := exec.LookPath(v.Warmctl); err != nil {
		return fmt.Errorf("--warmctl: %w: run make build, or name another binary", err)
	}
	s, err := server.Start(l.dir, l.cpus, subject.Config{Megabytes: int(v.Megabytes)})
	if err != nil {
		return err
	}
	defer s.Close()
	items, err := fillUntilFull(s, smallValues)
	if err != nil {
		return err
	}
	if err := s.Stop(s.CleanStop()); err != nil {
		return err
	}
	times, err := v.time(s.File())
	if err != nil {
		return err
	}
	median := report.Median(times)
	table := report.NewTable(1, "server", "-m", "items stored", "time", "range", "GB/s")
	table.Add(s.Name, report.Count(s.Megabytes), report.Count(items.Count), report.Duration(median), report.Range(times, report.Duration),
		report.Ratio(float64(s.Megabytes)/1024/median.Seconds()))
	l.print(fmt.Sprintf("warmctl check of a full cache, from exec to exit: the median of %d runs.", v.Rounds), table)
	return nil
}

func (v *checkVerb) time(file string) ([]time.Duration, error) {
	times := make([]time.Duration, v.Rounds)
	for i := range times {
		start := time.Now()
		if output, err := exec.Command(v.Warmctl, "check", file).CombinedOutput(); err != nil {
			return nil, fmt.Errorf("%s check, on a cleanly closed file: %w; its output:\n%s", v.Warmctl, err, bytes.TrimSpace(output))
		}
		times[i] = time.Since(start)
	}
	return times, nil
}
