package main

import (
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"slices"
	"time"

	"github.com/warmcached/warmcached/bench/internal/load"
	"github.com/warmcached/warmcached/bench/internal/report"
	"github.com/warmcached/warmcached/bench/internal/subject"
)

// longestCompared is the longest mean value that takes part in reads and rewrites. With longer
// ones, memcached's gets fail for lack of memory.
const longestCompared = mebibyte

// flashServer is a server with a flash file, and the items that it was given.
type flashServer struct {
	*subject.Server
	file  string
	items load.Items
}

// eachValue runs f for each length of value, while every subject is up with a flash file
// of its own that is filled to so many percent.
func (v *flashVerb) eachValue(l *lab, file string, percent int, f func(count, []flashServer) error) error {
	for _, value := range v.Value {
		if value > longestCompared {
			continue
		}
		if err := v.together(*l, file, value, percent, f); err != nil {
			return err
		}
	}
	return nil
}

func (v *flashVerb) together(l lab, file string, value count, percent int, f func(count, []flashServer) error) error {
	filled := make([]flashServer, len(l.subjects))
	l.subjects = slices.Clone(l.subjects)
	for i, sub := range l.subjects {
		filled[i].file = fmt.Sprint(file, i)
		defer os.Remove(filled[i].file)
		l.subjects[i] = withFlash(sub, filled[i].file, v.fileMegabytes())
	}
	return l.together(subject.Config{Megabytes: int(v.Megabytes)}, func(servers []*subject.Server) error {
		err := l.cpus.PinLoad()
		for i := 0; i < len(servers) && err == nil; i++ {
			filled[i].Server = servers[i]
			filled[i].items, _, err = v.write(servers[i], value, v.fileMegabytes()*percent/100)
		}
		if err != nil {
			return err
		}
		return f(value, filled)
	})
}

// toPeer returns the median and the range of a server's ratios to the first peer.
func toPeer(scores []score, i int) (ratio, spread string) {
	if len(scores) <= baseline {
		return "-", "-"
	}
	rounds := report.Ratios(scores[i].perCPUSecond, scores[baseline].perCPUSecond)
	return report.Ratio(report.Median(rounds)), report.Range(rounds, report.Ratio)
}

func (v *flashVerb) reads(l *lab, file string) error {
	ways := []struct {
		name  string
		while func(file string, f func() error) error
	}{{"the disk", whileUncached}, {"the page cache", whileCached}}
	table := report.NewTable(3, "values", "from", "server", "ratio", "range", "hits/CPU s", "hits/s", "p99")
	err := v.eachValue(l, file, 75, func(value count, servers []flashServer) error {
		for _, way := range ways {
			log.Printf("reads from %s", way.name)
			scores, err := contest{rounds: int(v.Rounds)}.alternate(len(servers), func(i, round int, into *score) error {
				return servers[i].Explain(way.while(servers[i].file, func() error { return v.read(servers[i], round, into) }))
			})
			if err != nil {
				return err
			}
			for i, s := range servers {
				ratio, spread := toPeer(scores, i)
				table.Add(report.Count(int(value)), way.name, s.Name, ratio, spread, report.Rate(report.Median(scores[i].perCPUSecond)),
					report.Rate(report.Median(scores[i].perSecond)), report.Duration(scores[i].waits.Quantile(0.99)))
			}
		}
		return nil
	})
	if err == nil {
		l.print(fmt.Sprintf("Flash reads: -m %d and a file of %d MB, three quarters filled. 16 connections get 4 random keys at a time: medians of %d rounds of %v. "+
			"The ratio is of hits per second of server CPU. For reads from the disk, the file is dropped from the page cache every 10 ms.",
			v.Megabytes, v.fileMegabytes(), v.Rounds, v.Duration), table)
	}
	return err
}

func (v *flashVerb) read(s flashServer, round int, into *score) error {
	r, cpu, err := timed(s.Server, v.Duration.Duration).Metered(load.Stream{Conns: 16, Source: multiGetsOf(s.items, 4, 0).Source(round)}, s.CPUTime)
	if err == nil {
		into.add(r, cpu)
	}
	return err
}

// whileUncached runs f, and drops a file from the page cache before that and every 10 ms.
func whileUncached(file string, f func() error) error {
	if err := errors.Join(syncFile(file), subject.Uncache(file)); err != nil {
		return err
	}
	stop, stopped := make(chan struct{}), make(chan error)
	go func() {
		for {
			select {
			case <-stop:
				stopped <- subject.Uncache(file)
				return
			case <-time.After(10 * time.Millisecond):
				_ = subject.Uncache(file) // The last call tells.
			}
		}
	}()
	err := f()
	close(stop)
	return errors.Join(err, <-stopped)
}

// whileCached reads all of a file into the page cache, and then runs f.
func whileCached(file string, f func() error) error {
	opened, err := os.Open(file)
	if err != nil {
		return err
	}
	_, err = io.Copy(io.Discard, opened)
	if err := errors.Join(err, opened.Close()); err != nil {
		return err
	}
	return f()
}

func (v *flashVerb) rewrites(l *lab, file string) error {
	table := report.NewTable(2, "values", "server", "ratio", "range", "sets/CPU s", "sets/s", "wear", "held")
	err := v.eachValue(l, file, 85, func(value count, servers []flashServer) error {
		wears := make([][]float64, len(servers))
		scores, err := contest{rounds: int(v.Rounds)}.alternate(len(servers), func(i, round int, into *score) error {
			wear, err := v.rewrite(servers[i], value, round, into)
			wears[i] = append(wears[i], wear)
			return servers[i].Explain(err)
		})
		if err != nil {
			return err
		}
		for i, s := range servers {
			held, err := heldShare(s.Server, s.items)
			if err != nil {
				return err
			}
			ratio, spread := toPeer(scores, i)
			table.Add(report.Count(int(value)), s.Name, ratio, spread, report.Rate(report.Median(scores[i].perCPUSecond)),
				report.Rate(report.Median(scores[i].perSecond)), report.Ratio(report.Median(wears[i][1:])), report.Percent(held))
		}
		return nil
	})
	if err == nil {
		l.print(fmt.Sprintf("Flash rewrites: -m %d and a file of %d MB, 85%% filled. Then each round sets a quarter as much, to random keys at %d MB/s: medians of %d rounds. "+
			"The ratio is of sets per second of server CPU. Held is the share of the keys that read back at the end.", v.Megabytes, v.fileMegabytes(), v.Rate, v.Rounds), table)
	}
	return err
}

// rewrite plays a round, and returns the bytes written for each byte stored. The server's
// CPU time counts until its disk is quiet.
func (v *flashVerb) rewrite(s flashServer, value count, round int, into *score) (wear float64, err error) {
	megabytes := v.fileMegabytes() / 4
	perBatch, interval := v.pace(value)
	sets := load.Mix{Items: s.items, PerBatch: perBatch, SetPercent: 100}
	writtenBefore, writtenErr := s.WrittenBytes()
	cpuBefore, cpuErr := s.CPUTime()
	r, err := timed(s.Server, time.Duration(megabytes)*time.Second/time.Duration(v.Rate)).One(load.Stream{Conns: 4, Source: sets.Source(round), Interval: interval})
	if err := errors.Join(err, writtenErr, cpuErr); err != nil {
		return 0, err
	}
	written, writtenErr := settle(s.Server)
	cpu, cpuErr := s.CPUTime()
	into.add(r, cpu-cpuBefore)
	return float64(written-writtenBefore) / float64(megabytes<<20), errors.Join(writtenErr, cpuErr)
}
