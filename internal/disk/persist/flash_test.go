package persist_test

import (
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/cache/tier"
	"github.com/warmcached/warmcached/internal/disk/disktest"
	"github.com/warmcached/warmcached/internal/disk/flash"
	"github.com/warmcached/warmcached/internal/disk/persist"
	"github.com/warmcached/warmcached/internal/store"
)

// flashRun is a cache with no memory file, whose folder is inside its flash file.
type flashRun struct {
	t      *testing.T
	files  *flash.Store
	store  *store.Store
	saver  *persist.Saver
	cache  *cache.Cache
	worker *cache.Worker
}

const (
	flashKeys     = 120
	flashValueLen = 6000
)

func startOnFlash(t *testing.T, d *disktest.Disk, checkpoint time.Duration) *flashRun {
	return startWithFolder(t, d, "", checkpoint)
}

func startWithFolder(t *testing.T, d *disktest.Disk, dir string, checkpoint time.Duration) *flashRun {
	s, err := store.Open(t.Context(), store.Options{
		Role: store.Server, Cache: cache.Config{Size: 4 << 20}, FS: d, PersistDir: dir,
		Save: persist.Options{Checkpoint: checkpoint}.WithLimits(persist.Limits{}), Flash: flash.Options{Files: []flash.File{{Path: "/flash", Size: 3 << 20}}},
	})
	must(t, err)
	r := &flashRun{t, s.Cache().Flash.Store(), s, s.Saver(), s.Cache(), s.Cache().NewWorker()}
	r.cache.Flash.Tune(func(s *tier.Settings) { s.ItemAge, s.RecacheRate = 0, 0 })
	r.must(r.store.WaitLoaded(context.Background()))
	return r
}

func (r *flashRun) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *flashRun) abandon() {
	r.must(r.store.Abandon())
}

func flashValue(key, version int) []byte {
	return bytes.Repeat(fmt.Appendf(nil, "%05d:%06d", key, version), flashValueLen/12)
}

// do runs a command, and returns once its answer could be sent.
func (r *flashRun) do(key int, command func(cache.Key)) {
	r.worker.Enter()
	command(r.worker.Key(fmt.Append(nil, key)))
	ticket := r.worker.TakeTicket()
	r.worker.Leave()
	r.store.Gate().Wait(ticket)
}

func (r *flashRun) set(key, version int) {
	r.do(key, func(k cache.Key) { r.worker.Store(k, &cache.StoreOp{}, flashValue(key, version), new(cache.Item)) })
}

func (r *flashRun) spill() {
	for r.cache.Flash.Step() { // The condition does the work.
	}
}

// versions returns the version of each key, or zero for a miss.
func (r *flashRun) versions() []int {
	versions := make([]int, flashKeys)
	r.worker.Enter()
	defer r.worker.Leave()
	for key := range versions {
		var it cache.Item
		if r.worker.Get(r.worker.Key(fmt.Append(nil, key)), &cache.GetOp{}, &it) != cache.OK {
			continue
		}
		_, _ = fmt.Sscanf(string(it.Value[6:min(12, len(it.Value))]), "%d", &versions[key])
		if !bytes.Equal(it.Value, flashValue(key, versions[key])) {
			r.t.Fatalf("key %d has a wrong value: %.40q", key, it.Value)
		}
	}
	return versions
}

func afterCut(t *testing.T, d *disktest.Disk) []int {
	r := startOnFlash(t, d, 0)
	defer r.abandon()
	return r.versions()
}

func TestPowerCutsWithFlashNeverBringBackAnOutdatedValue(t *testing.T) {
	for _, checkpoint := range []time.Duration{0, time.Hour} {
		t.Run(fmt.Sprint("checkpoint ", checkpoint), func(t *testing.T) {
			t.Parallel()
			type cut struct {
				disk     *disktest.Disk
				answered []int
			}
			var (
				mu       sync.Mutex
				cuts     []cut
				answered = make([]int, flashKeys) // no version below it may come back
			)
			d, random, choice := disktest.New(), rand.New(rand.NewPCG(1, 2)), rand.New(rand.NewPCG(3, 4))
			d.Intercept(func(op disktest.Op) error {
				mu.Lock()
				defer mu.Unlock()
				if op.Kind != disktest.OpRead && random.IntN(flashCutEvery) == 0 {
					cuts = append(cuts, cut{d.AfterPowerCut(disktest.Losses[random.IntN(len(disktest.Losses))], random), slices.Clone(answered)})
				}
				return nil
			})
			var segments int64
			for run, version := 0, 1; run < 3; run++ {
				r := startOnFlash(t, d, checkpoint)
				for range 8 {
					for range 40 {
						key := choice.IntN(flashKeys)
						version++
						if version%8 == 0 {
							r.do(key, func(k cache.Key) { r.worker.Delete(k, &cache.DeleteOp{}, new(cache.Item)) })
						} else {
							r.set(key, version)
						}
						mu.Lock()
						answered[key] = version
						mu.Unlock()
					}
					r.spill()
					if checkpoint > 0 {
						r.must(r.saver.Checkpoint(context.Background()))
						r.expectBack(d, "a checkpoint")
					}
				}
				r.set(0, version)
				segments += r.files.Counters.SegmentsOpened.Load()
				r.store.BeginStop()
				r.must(r.store.FinishSave())
				r.expectBack(d, "a stop")
				r.abandon()
			}
			for n, c := range cuts {
				for key, version := range afterCut(t, c.disk) {
					if version != 0 && version < c.answered[key] {
						t.Fatalf("cut %d: key %d is back with version %d, after %d was answered", n, key, version, c.answered[key])
					}
				}
			}
			if segments <= 24 {
				t.Errorf("%d segments need no slot to be reused", segments)
			}
			t.Logf("%d power cuts", len(cuts))
		})
	}
}

// expectBack cuts the power, and wants all that the cache has.
func (r *flashRun) expectBack(d *disktest.Disk, after string) {
	r.t.Helper()
	if want, got := r.versions(), afterCut(r.t, d.AfterPowerCut(disktest.LoseAll, nil)); !slices.Equal(got, want) {
		r.t.Fatalf("after %s, the versions are\n%v, want\n%v", after, got, want)
	}
}

func TestStopThatIsCutShortKeepsWhatWasOnFlashFirst(t *testing.T) {
	t.Parallel()
	d := disktest.New()
	r := startOnFlash(t, d, 0)
	defer r.abandon()
	for key := range flashKeys {
		r.set(key, 1)
		if key == flashKeys/2-1 {
			r.spill()
		}
	}
	var mu sync.Mutex
	var cuts []*disktest.Disk
	d.Intercept(func(disktest.Op) error {
		mu.Lock()
		defer mu.Unlock()
		cuts = append(cuts, d.AfterPowerCut(disktest.LoseAll, nil))
		return nil
	})
	r.store.BeginStop()
	d.Intercept(nil)
	for _, cut := range cuts {
		if versions := afterCut(t, cut); slices.Contains(versions, 1) {
			if slices.Index(versions, 0) != flashKeys/2 || slices.Contains(versions[flashKeys/2:], 1) {
				t.Errorf("the first that a stop keeps is %v", versions)
			}
			return
		}
	}
	t.Error("it keeps nothing")
}

func TestCheckpointFollowsAValueToFlash(t *testing.T) {
	t.Parallel()
	d := disktest.New()
	r := startOnFlash(t, d, time.Hour)
	defer r.abandon()
	r.set(1, 1)
	r.must(r.saver.Checkpoint(context.Background()))
	r.spill()
	r.expectBack(d, "a move")
	r.must(r.saver.Checkpoint(context.Background()))
	next := startOnFlash(t, d.AfterPowerCut(disktest.LoseAll, nil), 0)
	defer next.abandon()
	if next.versions()[1] != 1 || next.cache.Flash.Counters.Reads.Load() != 1 || next.cache.File().Version() != 2 {
		t.Error("the checkpoint does not point to flash, or the file does not say so")
	}
}

func TestFolderElsewhereWaitsForFlash(t *testing.T) {
	t.Parallel()
	d := disktest.New()
	r := startWithFolder(t, d, "/saved", 0)
	defer r.abandon()
	r.set(1, 1)
	r.spill()
	r.store.BeginStop()
	next := startWithFolder(t, d.AfterPowerCut(disktest.LoseAll, nil), "/saved", 0)
	defer next.abandon()
	if next.versions()[1] != 1 {
		t.Error("the value was not synced")
	}
}

func TestSaveInsideAFlashFileResumesOnceItsDiskWorks(t *testing.T) {
	for name, c := range map[string]struct {
		fault     func(disktest.Op) error
		untouched int // the version of a key that only the first run wrote
	}{"read-only": {disktest.ReadOnly, 1}, "dead": {disktest.Dead("/flash"), 0}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			d := disktest.New()
			r := startOnFlash(t, d, 0)
			r.set(1, 1)
			r.set(2, 1)
			r.spill()
			r.must(r.store.Close())
			d.Intercept(c.fault)
			r = startOnFlash(t, d, 0)
			d.Intercept(nil)
			r.set(3, 2)
			r.spill()
			if r.files.Counters.RecordsWritten.Load() == 0 {
				t.Error("no value went to flash")
			}
			r.must(r.store.Close())
			if got := afterCut(t, d.AfterPowerCut(disktest.LoseAll, nil)); got[2] != c.untouched || got[3] != 2 {
				t.Errorf("the versions are %v", got[:4])
			}
		})
	}
}
