package main

import (
	"errors"
	"fmt"
	"log"
	"math"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"time"

	"github.com/warmcached/warmcached/bench/internal/load"
	"github.com/warmcached/warmcached/bench/internal/report"
	"github.com/warmcached/warmcached/bench/internal/subject"
	"github.com/warmcached/warmcached/bench/internal/wire"
)

type flashVerb struct {
	Disk      string   `default:"/var/tmp" help:"Flash files go in a private folder under this one, which must be on a disk."`
	Part      []string `enum:"hold,wear,restart,reads,rewrites" default:"hold,wear,restart,reads,rewrites" help:"The parts to run."`
	Value     []count  `default:"2000,200000,1500000" help:"The mean lengths of the values."`
	Megabytes count    `short:"m" default:"256" help:"The cache size. The flash file has eight times as much."`
	Rate      count    `default:"100" help:"Megabytes stored in a second."`
	Turns     count    `default:"3" help:"How many times the wear part fills the file."`
	Rounds    count    `default:"5" help:"Alternating rounds of reads and of rewrites, after one that warms up."`
	Duration  span     `default:"1s" help:"The length of one server's round of reads."`
}

func (v *flashVerb) Run(l *lab) error {
	if err := l.exclude(subject.Pogocache, "has no flash tier"); err != nil {
		return err
	}
	disk, err := os.MkdirTemp(v.Disk, "warmcached-bench-")
	if err != nil {
		return fmt.Errorf("--disk: %w: name a folder that you can write to", err)
	}
	defer os.RemoveAll(disk)
	// Reads and rewrites come last, since they pin this process for good.
	for i, part := range []func(*lab, string) error{v.hold, v.wear, v.restart, v.reads, v.rewrites} {
		if !slices.Contains(v.Part, []string{"hold", "wear", "restart", "reads", "rewrites"}[i]) {
			continue
		}
		if err := part(l, filepath.Join(disk, "flash")); err != nil {
			return err
		}
	}
	return nil
}

func (v *flashVerb) fileMegabytes() int { return 8 * int(v.Megabytes) }

// withFlash returns a subject with a flash file.
func withFlash(sub *subject.Subject, file string, megabytes int) *subject.Subject {
	other := sub.With("", "-I", "5m", "-o", fmt.Sprintf("ext_path=%s:%dM,ext_wbuf_size=16", file, megabytes))
	other.Name = sub.Name
	return other
}

// with runs f on a server with a new flash file.
func (v *flashVerb) with(l *lab, sub *subject.Subject, file string, megabytes int, f func(*subject.Server) error) error {
	defer os.Remove(file)
	s, err := withFlash(sub, file, megabytes).Start(l.dir, l.cpus, subject.Config{Megabytes: int(v.Megabytes)})
	if err != nil {
		return err
	}
	defer s.Close()
	return f(s)
}

// itemsOf returns so many megabytes of items, whose values are of about the given length.
func itemsOf(value count, megabytes int) load.Items {
	return load.Items{Count: megabytes << 20 / (wire.KeyBytes + int(value)), Sizes: wire.Sizes{Min: int(value) * 9 / 10, Max: int(value) * 11 / 10}}
}

// pace returns how many sets make a batch, and the time between batches that keeps the rate.
func (v *flashVerb) pace(value count) (perBatch int, interval time.Duration) {
	size := wire.KeyBytes + int(value)
	perBatch = max(128<<10/size, 1)
	return perBatch, time.Duration(perBatch*size) * time.Second / time.Duration(v.Rate<<20)
}

// write stores so many megabytes at the rate, and returns the items and the bytes written for each byte stored.
func (v *flashVerb) write(s *subject.Server, value count, megabytes int) (load.Items, float64, error) {
	items := itemsOf(value, megabytes)
	perBatch, interval := v.pace(value)
	log.Printf("%s: storing %s values of about %s bytes", s.Name, report.Count(items.Count), report.Count(int(value)))
	if _, err := timed(s, 0).One(load.Stream{Conns: 4, Source: items.Store(perBatch), Interval: interval}); err != nil {
		return items, 0, s.Explain(err)
	}
	written, err := settle(s)
	return items, float64(written) / float64(megabytes<<20), s.Explain(err)
}

// heldShare reads every item, a few at a time: memcached fails a get of many large ones.
func heldShare(s *subject.Server, items load.Items) (float64, error) {
	r, err := untimed(s).One(load.Stream{Conns: 8, Source: items.Read(1, min(max(mebibyte/items.Sizes.Max, 1), 50))})
	if err != nil {
		return 0, s.Explain(err)
	}
	return float64(r.Served) / float64(items.Count), nil
}

const mebibyte = 1 << 20

// holding is what the hold part learns of one server.
type holding struct {
	failed                       bool
	held, wear, killed, rebooted float64
	uncached                     load.Histogram
	perItem                      float64 // bytes of memory beside the key, for an item on flash
}

func (v *flashVerb) hold(l *lab, file string) error {
	table := report.NewTable(2, "values", "server", "held", "wear", "uncached p50", "p99", "B/item", "after kill", "after reboot")
	for _, value := range v.Value {
		found := make([]holding, len(l.subjects))
		for i, sub := range l.subjects {
			err := v.with(l, sub, file, v.fileMegabytes(), func(s *subject.Server) error { return v.measure(s, file, value, &found[i]) })
			if err != nil && i == 0 {
				return err
			}
			if err != nil { // memcached runs out of memory as it reads the longest values.
				log.Print(err)
				found[i] = holding{failed: true}
			}
		}
		for i, h := range found {
			if h.failed {
				table.Add(report.Count(int(value)), l.subjects[i].Name, "fails", "-", "-", "-", "-", "-", "-")
				continue
			}
			table.Add(report.Count(int(value)), l.subjects[i].Name, report.Percent(h.held), report.Ratio(h.wear),
				report.Duration(h.uncached.Quantile(0.5)), report.Duration(h.uncached.Quantile(0.99)),
				report.Ratio(h.perItem), report.Percent(h.killed), report.Percent(h.rebooted))
		}
	}
	l.print(fmt.Sprintf("Flash: -m %d and a file of %d MB, three quarters filled at %d MB/s. "+
		"Uncached is the wait of one connection for one key, while the file is dropped from the page cache every 10 ms.", v.Megabytes, v.fileMegabytes(), v.Rate), table)
	return nil
}

func (v *flashVerb) measure(s *subject.Server, file string, value count, h *holding) error {
	items, wear, err := v.write(s, value, v.fileMegabytes()*3/4)
	if err == nil {
		h.wear, h.perItem = wear, memoryPerItem(s)
		h.held, err = heldShare(s, items)
	}
	if err != nil {
		return err
	}
	h.uncached, err = v.uncachedWaits(s, file, items)
	if err != nil || s.Kind != subject.Warmcached { // memcached empties its file as it starts.
		return err
	}
	if err := s.Restart(syscall.SIGKILL); err != nil {
		return err
	}
	if h.killed, err = heldShare(s, items); err != nil {
		return err
	}
	if err := errors.Join(s.Stop(s.CleanStop()), os.Remove(s.File()), subject.Uncache(file), s.Resume()); err != nil {
		return err
	}
	for pending := 1; err == nil && pending > 0; time.Sleep(5 * time.Millisecond) {
		pending, err = s.Stat("load_pending")
	}
	if err == nil {
		h.rebooted, err = heldShare(s, items)
	}
	return err
}

// memoryPerItem returns the chunk of an item on flash and its part of the index, less its key.
func memoryPerItem(s *subject.Server) float64 {
	index, indexErr := s.Stat("hash_bytes")
	items, itemsErr := s.Stat("curr_items")
	chunks, chunksErr := s.Stat("extstore_memory_bytes")
	onFlash, onFlashErr := s.Stat("extstore_objects_used")
	if errors.Join(indexErr, itemsErr, chunksErr, onFlashErr) != nil || items < 100_000 { // A smaller index is mostly empty.
		return math.NaN()
	}
	return float64(chunks)/float64(onFlash) + float64(index)/float64(items) - wire.KeyBytes
}

func (v *flashVerb) uncachedWaits(s *subject.Server, file string, items load.Items) (waits load.Histogram, err error) {
	items.Count /= 2 // The older half is all on flash.
	err = whileUncached(file, func() error {
		r, err := timed(s, v.Duration.Duration).One(load.Stream{Conns: 1, Source: multiGetsOf(items, 1, 0).Source(2)})
		if err == nil {
			waits = r.Waits
		}
		return err
	})
	return waits, s.Explain(err)
}

func (v *flashVerb) wear(l *lab, file string) error {
	table := report.NewTable(2, "values", "server", "wear")
	for _, value := range v.Value {
		for _, sub := range l.subjects {
			err := v.with(l, sub, file, v.fileMegabytes(), func(s *subject.Server) error {
				_, wear, err := v.write(s, value, int(v.Turns)*v.fileMegabytes())
				table.Add(report.Count(int(value)), sub.Name, report.Ratio(wear))
				return err
			})
			if err != nil {
				return err
			}
		}
	}
	l.print(fmt.Sprintf("Flash wear: bytes written for each byte stored, through %d turns of a file of %d MB.", v.Turns, v.fileMegabytes()), table)
	return nil
}

func (v *flashVerb) restart(l *lab, file string) error {
	const rounds = 9
	table := report.NewTable(1, "flash file", "after a kill")
	for _, megabytes := range []int{v.fileMegabytes(), 10 * v.fileMegabytes()} {
		err := v.with(l, l.subjects[0], file, megabytes, func(s *subject.Server) error {
			items, _, err := v.write(s, v.Value[0], 2*int(v.Megabytes))
			var times []time.Duration
			for len(times) < rounds && err == nil {
				if err = s.Restart(syscall.SIGKILL); err == nil {
					_, _, err = countHits(s, items, max(items.Count/100, 1))
				}
				times = append(times, time.Since(s.Started))
			}
			if err == nil {
				table.Add(report.Count(megabytes)+" MB", report.Duration(report.Median(times)))
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	l.print(fmt.Sprintf("Flash restart: from exec until 100 spread keys are read, with %d MB stored: the median of %d.", 2*v.Megabytes, rounds), table)
	return nil
}
