package persist_test

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/disk"
	"github.com/warmcached/warmcached/internal/disk/disktest"
	"github.com/warmcached/warmcached/internal/disk/persist"
	"github.com/warmcached/warmcached/internal/disk/persist/folder"
)

func (r *rig) deletePrefix(prefix string) int {
	r.t.Helper()
	deleted, err := r.store.DeletePrefix(r.t.Context(), []byte(prefix))
	must(r.t, err)
	return deleted
}

// expectSaved cuts the power, and counts the keys with a prefix that a start would load after a
// further downtime. Unlike a get, it leaves no trace in the journal.
func (r *rig) expectSaved(prefix string, downtime time.Duration, want int) {
	r.t.Helper()
	found, err := loadable(r.disk.AfterPowerCut(disktest.LoseAll, rand.New(rand.NewPCG(1, 1))), r.config.Clock().Add(downtime))
	must(r.t, err)
	maps.DeleteFunc(found, func(key, _ string) bool { return !strings.HasPrefix(key, prefix) })
	if len(found) != want {
		r.t.Fatalf("%d keys %q would be loaded after %s, want %d", len(found), prefix, downtime, want)
	}
}

// savedRig has stopped with 500 keys "gone" and 500 keys "kept".
func savedRig(t *testing.T, checkpoint time.Duration) *rig {
	r := newRig(t, checkpoint).start()
	r.fill("gone", 500)
	r.fill("kept", 500)
	r.stop()
	return r
}

// removePrefix is the model's delete_prefix.
func (m *model) removePrefix(prefix string) {
	matches := func(key string, _ bool) bool { return strings.HasPrefix(key, prefix) }
	m.update(func() { maps.DeleteFunc(m.owed, matches); maps.DeleteFunc(m.unchanged, matches) })
	if _, err := m.store.DeletePrefix(m.t.Context(), []byte(prefix)); err == nil {
		m.update(func() { maps.DeleteFunc(m.allowed, func(key string, _ []string) bool { return matches(key, true) }) })
		m.cutPower("after delete_prefix")
	}
}

func TestDeletePrefixReachesKeysThatOnlyTheCheckpointHas(t *testing.T) {
	r := newRig(t, byHand).start()
	r.fill("gone", 500)
	r.fill("kept", 500)
	r.checkpoint()
	// The memory loses them without the journal's knowledge, as it does by eviction.
	if _, err := r.cache.Purger.DeletePrefix(t.Context(), []byte("gone001")); err != nil {
		t.Fatal(err)
	}
	r.disk.Intercept(func(op disktest.Op) error {
		if op.Kind == disktest.OpRead {
			t.Errorf("delete_prefix does %v", op)
		}
		return nil
	})
	if deleted := r.deletePrefix("gone"); deleted != 400 {
		t.Errorf("deleted %d items, want 400", deleted)
	}
	r.disk.Intercept(nil)
	r.expectSaved("gone", 0, 0)
	r.fill("gone", 10)
	r.checkpoint() // The tombstone moves from the journal to a generation, and spares that generation's items.
	r.expectSaved("gone", 0, 10)
	r.reboot()
	r.start().expectSaved("gone", 0, 10)
	r.fill("new", 1)
	r.checkpoint() // This run has deleted no prefix, and must not forget the last one's.
	r.expectSaved("gone", 0, 10)
	r.expectCount("gone", 500, 10)
	r.expectCount("kept", 500, 500)
}

func TestDeletePrefixWaitsForTheJournalDespiteAWindow(t *testing.T) {
	r := savedRig(t, byHand)
	r.options.Window = time.Hour
	r.start().deletePrefix("gone")
	r.expectSaved("gone", 0, 0)
}

func TestDeletePrefixOnAStalledDiskEndsWithItsContext(t *testing.T) {
	r := savedRig(t, byHand).start()
	reached, release := r.stall(disktest.OpWrite, "journal")
	defer release(nil)
	ctx, cancel := context.WithCancel(t.Context())
	go func() {
		<-reached
		cancel()
	}()
	if _, err := r.store.DeletePrefix(ctx, []byte("gone")); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v, want the context's error", err)
	}
}

func TestDeletePrefixDuringALoad(t *testing.T) {
	for _, checkpoint := range []time.Duration{0, byHand} {
		for _, then := range []string{"goes on", "is killed", "is handed over"} {
			t.Run(fmt.Sprint("with checkpoints every ", checkpoint, " it ", then), func(t *testing.T) {
				r := savedRig(t, checkpoint)
				r.reboot()
				reached, release := r.stall(disktest.OpRead, "items")
				r.launch()
				<-reached
				if then == "is handed over" {
					r.saver.StopLoad()
					release(nil)
					must(t, r.saver.Suspend(t.Context()))
				}
				r.deletePrefix("gone")
				if then == "is killed" {
					r.saver.StopLoad()
				}
				release(nil)
				if then != "goes on" {
					r.kill()
					r.launch()
				}
				r.awaitLoad()
				r.expectSaved("gone", 0, 0)
				r.expectCount("gone", 500, 0)
				r.expectCount("kept", 500, 500)
			})
		}
	}
}

func TestDeletePrefixWhileABaseIsWritten(t *testing.T) {
	for _, checkpoint := range []time.Duration{0, byHand} {
		r := newRig(t, checkpoint).start()
		r.fill("gone", 500)
		r.fill("kept", 500)
		reached, release := r.stall(disktest.OpWrite, "items")
		var saving sync.WaitGroup
		saving.Go(r.store.BeginStop)
		<-reached // The keys have been exported.
		r.deletePrefix("gone")
		release(nil)
		saving.Wait()
		r.expectSaved("gone", 0, 0)
		must(t, r.store.Close())
		r.store = nil
		r.expectSaved("gone", 0, 0)
		r.expectSaved("kept", 0, 500)
	}
}

// checkpointing is a context that has a checkpoint written at every step of a purge.
type checkpointing struct {
	context.Context
	rig *rig
}

func (c checkpointing) Err() error {
	c.rig.checkpoint()
	return nil
}

func TestCheckpointsDuringDeletePrefix(t *testing.T) {
	r := newRig(t, byHand)
	r.limits.Generations = 1
	r.start().fill("gone", 1000)
	_, err := r.store.DeletePrefix(checkpointing{t.Context(), r}, []byte("gone"))
	must(t, err)
	r.expectSaved("gone", 0, 0)
}

func TestDeletePrefixIsRefusedOnADiskThatTakesNoWrites(t *testing.T) {
	for _, lengthIsKnown := range []bool{false, true} {
		r := savedRig(t, byHand).start()
		if lengthIsKnown {
			r.deletePrefix("none")
		}
		r.disk.Intercept(func(disktest.Op) error { return syscall.EROFS })
		for range 2 {
			if _, err := r.store.DeletePrefix(t.Context(), []byte("gone")); !errors.Is(err, persist.ErrRefused) {
				t.Errorf("got %v, want a refusal", err)
			}
		}
	}
}

func TestMaxStaleReachesTheSave(t *testing.T) {
	const limit = 100 * time.Second
	for name, then := range map[string]func(*rig){
		"nothing":            func(*rig) {},
		"a kill":             func(r *rig) { r.kill(); r.launchWithoutBase(0) },
		"a longer limit":     func(r *rig) { r.kill(); r.launchWithoutBase(time.Hour) },
		"a power cut":        func(r *rig) { r.reboot(); r.launchWithoutBase(0) },
		"a cut and a longer": func(r *rig) { r.reboot(); r.launchWithoutBase(time.Hour) },
		"a stop":             func(r *rig) { r.disk.Intercept(nil); r.stop(); r.reboot(); r.launchWithoutBase(0) },
		"a checkpoint":       func(r *rig) { r.disk.Intercept(nil); r.checkpoint() },
	} {
		for _, rebooted := range []bool{false, true} {
			t.Run(fmt.Sprint(name, " ", rebooted), func(t *testing.T) {
				r := savedRig(t, byHand)
				if rebooted {
					r.reboot()
				}
				r.launchWithoutBase(limit)
				then(r)
				r.expectSaved("gone", 0, 500)
				r.expectSaved("", limit, 0)
				if left := r.cache.MaxStale.Left(); left != limit && left != time.Hour {
					t.Errorf("%s is left", left)
				}
				r.disk.Intercept(nil)
				r.fill("new", 10)
				r.checkpoint()
				r.expectSaved("new", 2*time.Hour, 10)
				r.now.Add(100)
				r.expectCount("gone", 500, 0)
			})
		}
	}
}

// launchWithoutBase starts a run that cannot create an items file, so that the save keeps the
// expiries that it has.
func (r *rig) launchWithoutBase(maxStale time.Duration) {
	f, err := folder.Open(r.disk, dir, folder.Options{ReadOnly: true})
	must(r.t, err)
	existing := fmt.Sprintf("items-%016x", f.Manifest().Items.ID)
	must(r.t, f.Close())
	r.disk.Intercept(func(op disktest.Op) error {
		if isFile(op, "items") && !isFile(op, existing) && op.Kind == disktest.OpWrite {
			return syscall.ENOSPC
		}
		return nil
	})
	r.maxStale = maxStale
	r.start()
}

func TestMaxStaleCoversALoadThatALaterRunFinishes(t *testing.T) {
	r := savedRig(t, 0)
	r.reboot()
	reached, release := r.stall(disktest.OpRead, "items")
	r.maxStale = 100 * time.Second
	r.launch()
	<-reached
	r.saver.StopLoad()
	release(nil)
	r.kill()
	r.maxStale = 0
	r.start().expectCount("kept", 500, 500)
	r.now.Add(100)
	r.expectCount("kept", 500, 0)
}

func TestPowerCutAtEveryWriteUnderMaxStale(t *testing.T) {
	r, random := savedRig(t, byHand), rand.New(rand.NewPCG(1, 2))
	var mu sync.Mutex
	var committed atomic.Bool
	cuts, deadline := 0, r.config.Clock().Add(100*time.Second)
	cut := func(op disktest.Op) error {
		mu.Lock()
		defer mu.Unlock()
		for _, loss := range disktest.Losses {
			if !committed.Load() || op.Kind == disktest.OpRead {
				break
			}
			cuts++
			found, err := loadable(r.disk.AfterPowerCut(loss, random), deadline)
			maps.DeleteFunc(found, func(key, _ string) bool { return strings.HasPrefix(key, "new") })
			if err != nil || len(found) > 0 {
				t.Errorf("%v before %v: %d items outlast the deadline; error %v", loss, op, len(found), err)
			}
		}
		return nil
	}
	for life, maxStale := range []time.Duration{100 * time.Second, 0, time.Hour, 0} {
		r.maxStale = maxStale
		r.disk.Intercept(cut)
		r.launch()
		r.do(deleting(numbered("gone", life))) // Its answer waits for the first commit.
		committed.Store(true)
		r.awaitLoad()
		r.fill("new", 10)
		r.checkpoint()
		r.reboot()
	}
	t.Logf("%d power cuts", cuts)
}

// stateForRelease returns the state in a manifest, at the place where version 0.2.0 reads it.
func (r *rig) stateForRelease() folder.State {
	const stateAt = 20 + disk.HeaderLen + 76
	file, err := r.disk.Open(dir+"/manifest", disk.ReadOnly)
	must(r.t, err)
	defer file.Close()
	page := disk.Buffer(disk.PageSize)
	_, err = file.ReadAt(page, 0)
	must(r.t, err)
	return folder.State(binary.LittleEndian.Uint32(page[stateAt:]))
}

func TestReleaseLoadsASaveOnlyIfItNeedsNothingNew(t *testing.T) {
	r := savedRig(t, byHand)
	expect := func(want folder.State) {
		t.Helper()
		if got := r.stateForRelease(); got != want {
			t.Fatalf("version 0.2.0 reads the state %s, want %s", got, want)
		}
	}
	r.launchWithoutBase(time.Hour)
	expect(folder.Serving)
	r.disk.Intercept(nil)
	r.checkpoint()
	expect(folder.Checkpointed)
	r.deletePrefix("gone")
	expect(folder.Serving)
	r.expectStart(cache.StartWarm, "clean_stop")
	r.stop()
	expect(folder.Saved)
}
