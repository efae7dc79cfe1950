package main

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/warmcached/warmcached/bench/internal/load"
	"github.com/warmcached/warmcached/bench/internal/report"
	"github.com/warmcached/warmcached/bench/internal/subject"
	"github.com/warmcached/warmcached/bench/internal/wire"
)

// pollInterval is long, since stats visit every shard and would slow a load down.
const pollInterval = 25 * time.Millisecond

// reboots has a figure for each stop and start with only the disk left.
type reboots struct {
	exit, save, first, load []time.Duration
	unserved                time.Duration // the longest at any stop
	saving, loading         int64         // the most memory beside the mapped file
}

func (v *persistVerb) reboot(l *lab, disk string) error {
	subjects := []*subject.Subject{persisting(l, disk, "--persist")}
	for _, peer := range l.subjects[1:] {
		if peer.Kind == subject.Pogocache {
			subjects = append(subjects, peer)
		}
	}
	table := report.NewTable(1, "server", "exit", "on disk", "unserved", "first answer", "loaded", "MB saving", "MB loading")
	for _, sub := range subjects {
		dir := l.dir
		if sub.Kind == subject.Pogocache {
			dir = disk
		}
		s, err := sub.Start(dir, l.cpus, subject.Config{Megabytes: int(v.Megabytes), Restartable: true})
		if err != nil {
			return err
		}
		r, err := v.measureReboots(s)
		s.Close()
		if err != nil {
			return err
		}
		saving, loading := report.Count(int(r.saving>>20)), report.Count(int(r.loading>>20))
		if sub.Kind == subject.Pogocache { // Its cache is in that memory.
			saving, loading = "-", "-"
		}
		table.Add(s.Name, report.Duration(report.Median(r.exit)), report.Duration(report.Median(r.save)), report.Duration(r.unserved),
			report.Duration(report.Median(r.first)), report.Duration(report.Median(r.load)), saving, loading)
	}
	l.print(fmt.Sprintf("Reboot with %s items in -m %d: medians of %d. A stop counts from the signal, until the exit and until the save is synced; "+
		"a start counts from exec, with no memory file and a cold page cache. Unserved is the longest wait at any stop, the last of "+
		"which is under full load. MB is the most memory beside the cache.", report.Count(v.items().Count), v.Megabytes, v.Rounds), table)
	return nil
}

func (v *persistVerb) measureReboots(s *subject.Server) (r reboots, err error) {
	err = fill(s, v.items())
	for round := 0; round < int(v.Rounds) && err == nil; round++ {
		err = r.stop(s, v.items(), time.Millisecond)
		if err == nil {
			err = r.start(s, v.items())
		}
	}
	if err != nil {
		return r, err
	}
	var loaded reboots
	err = loaded.stop(s, v.items(), 0)
	if err == nil {
		err = loaded.start(s, v.items())
	}
	r.unserved, r.saving = max(r.unserved, loaded.unserved), max(r.saving, loaded.saving)
	return r, err
}

// stop stops the server while clients read and write, with a pause between their requests.
func (r *reboots) stop(s *subject.Server, items load.Items, pause time.Duration) error {
	stream, mix := load.Stream{Conns: 1}, load.Mix{Items: items, PerBatch: 1, SetPercent: 10}
	if pause == 0 {
		stream.Conns, mix.PerBatch = pipeline.conns, pipeline.PerBatch
	}
	source, last, running, ended := mix.Source(1), time.Now(), make(chan struct{}, 1), make(chan error, 1)
	stream.Source = func(b *wire.Batch) { time.Sleep(pause); source(b) }
	stream.Observe = func(_ *wire.Batch, at time.Time) {
		r.unserved, last = max(r.unserved, at.Sub(last)), at
		select {
		case running <- struct{}{}:
		default:
		}
	}
	go func() { _, err := untimed(s).One(stream); ended <- err }()
	select {
	case <-running:
	case err := <-ended:
		return s.Explain(err)
	}
	peak, began := watchMemory(s), time.Now()
	err := s.Stop(s.CleanStop())
	exited := time.Now()
	<-ended //nolint:errcheck // The load ends in an error, when the server closes its connections.
	r.unserved, r.saving = max(r.unserved, exited.Sub(last)), max(r.saving, peak())
	if err == nil && s.Kind == subject.Pogocache { // It exits without syncing.
		err = syncFile(s.File())
	}
	r.exit, r.save = append(r.exit, exited.Sub(began)), append(r.save, time.Since(began))
	return err
}

func syncFile(path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(file.Sync(), file.Close())
}

func (r *reboots) start(s *subject.Server, items load.Items) error {
	forget := os.Remove // Its saves bypass the page cache.
	if s.Kind == subject.Pogocache {
		forget = subject.Uncache
	}
	if err := errors.Join(forget(s.File()), s.Resume()); err != nil {
		return err
	}
	peak := watchMemory(s)
	_, _, err := countHits(s, load.Items{First: wire.ID(items.Count), Count: 1, Sizes: items.Sizes}, 1) // A miss waits for the disk.
	r.first = append(r.first, time.Since(s.Started))
	for pending := 1; err == nil && pending > 0 && s.Kind == subject.Warmcached; time.Sleep(pollInterval) {
		pending, err = s.Stat("load_pending")
	}
	r.load, r.loading = append(r.load, time.Since(s.Started)), max(r.loading, peak())
	if err != nil {
		return err
	}
	hits, misses, err := countHits(s, items, 7)
	if misses > 0 {
		return s.Explain(fmt.Errorf("%d of %d keys are gone after a reboot", misses, hits+misses))
	}
	return err
}

// watchMemory samples a server's memory until peak is called.
func watchMemory(s *subject.Server) (peak func() int64) {
	stop, samples := make(chan struct{}), make(chan []int64)
	go func() {
		var seen []int64
		for {
			bytes, _ := s.AnonymousBytes() // It is zero once the server has ended.
			seen = append(seen, bytes)
			select {
			case <-stop:
				samples <- seen
				return
			case <-time.After(10 * time.Millisecond):
			}
		}
	}()
	return func() int64 {
		close(stop)
		return slices.Max(<-samples)
	}
}
