package persist_test

import (
	"errors"
	"math/rand/v2"
	"syscall"
	"testing"
	"time"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/disk/disktest"
	"github.com/warmcached/warmcached/internal/disk/persist"
	"github.com/warmcached/warmcached/internal/disk/persist/folder"
)

// checkpointed returns a running rig with 100 keys in a checkpoint.
func checkpointed(t *testing.T, prepare ...func(*rig)) *rig {
	t.Parallel()
	r := newRig(t, byHand)
	for _, f := range prepare {
		f(r)
	}
	r.start().fill("key", 100)
	r.checkpoint()
	return r
}

func (r *rig) expectVerdict(what string, commands func(*cache.Worker), want persist.Verdict) {
	r.t.Helper()
	if got := r.store.Gate().Check(r.run(commands)); got != want {
		r.t.Errorf("%s has the verdict %d, want %d", what, got, want)
	}
}

func TestOnlyAnswersThatCouldBeUndoneWait(t *testing.T) {
	r := checkpointed(t)
	var value string
	reached, release := r.stall(disktest.OpSync, "journal")
	r.expectVerdict("a change to a saved key", setting("key00000", "new"), persist.Hold)
	<-reached
	r.expectVerdict("a second change", setting("key00000", "newer"), persist.Hold)
	r.expectVerdict("a read of it", getting("key00000", &value), persist.Hold)
	r.expectVerdict("a delete", deleting("key00001"), persist.Hold)
	r.expectVerdict("a miss of it", getting("key00001", &value), persist.Hold)
	r.expectVerdict("a touch", func(w *cache.Worker) { w.Get(w.Key([]byte("key00003")), &cache.GetOp{Touch: true}, new(cache.Item)) }, persist.Hold)
	r.expectVerdict("a read of another key", getting("key00002", &value), persist.Send)
	r.expectVerdict("a new key", setting("other", "1"), persist.Send)
	r.expectVerdict("a miss of a key that was never saved", getting("unknown", &value), persist.Send)
	release(nil)
	r.expect("key00001", "")
	r.expectVerdict("a third change, after the sync", setting("key00000", "newest"), persist.Send)
	r.reboot()
	r.start().reboot() // The journal must count for the next run too.
	r.start().expectStart(cache.StartRecovered, "checkpoint")
	r.expectCount("key", 100, 97)
}

func TestWindowLetsAnswersRunAheadForItsLengthOnly(t *testing.T) {
	r := checkpointed(t, func(r *rig) { r.options.Window = 2 * time.Second })
	reached, _ := r.stall(disktest.OpSync, "journal")
	r.expectVerdict("the first change", deleting("key00000"), persist.Send)
	<-reached
	r.now.Add(1)
	r.expectVerdict("a change within the window", deleting("key00001"), persist.Send)
	r.now.Add(1)
	r.expectVerdict("a change after it", deleting("key00002"), persist.Hold)
}

func TestEvictedKeyThatWasMissedStaysAbsent(t *testing.T) {
	r := checkpointed(t)
	r.fill("flood", 60_000)
	r.expectCount("key", 50, 0)
	r.reboot()
	r.start().expectCount("key", 50, 0)
	r.expectCount("key", 100, 50)
}

func TestEvictedKeysTakeNoRoomInALoad(t *testing.T) {
	r := checkpointed(t)
	for _, prefix := range []string{"a", "b", "c", "d", "e", "f"} {
		r.expectCount("key", 100, 100)
		r.fill(prefix, 7000)
		must(t, r.saver.WriteChanges(t.Context()))
	}
	r.reboot()
	r.start().expectCount("key", 100, 100)
}

func TestClockThatStepsBackRevivesNothingAndRepeatsNoCAS(t *testing.T) {
	r := checkpointed(t)
	var item cache.Item
	store := func(key string, ttl int64) {
		r.do(func(w *cache.Worker) {
			w.Store(w.Key([]byte(key)), &cache.StoreOp{Expiry: w.Time().Expiry(ttl)}, []byte("1"), &item)
		})
	}
	store("brief", 10)
	r.checkpoint()
	r.now.Add(20)
	store("later", 0)
	r.checkpoint()
	r.do(func(w *cache.Worker) { // Past what the last commit had reserved.
		for range 1<<20 + 1 {
			w.Store(w.Key([]byte("counter")), &cache.StoreOp{}, nil, &item)
		}
	})
	highest := item.CAS
	r.reboot()
	r.now.Add(-1000)
	r.start().expect("brief", "")
	store("first", 0)
	if item.CAS <= highest {
		t.Errorf("CAS %d follows %d", item.CAS, highest)
	}
}

func TestDelayedFlushOutlastsAPowerCut(t *testing.T) {
	r := checkpointed(t)
	r.do(flushing(100))
	r.reboot()
	r.now.Add(99)
	r.start().expectCount("key", 100, 100)
	r.now.Add(1)
	r.expectCount("key", 10, 0)
	r.reboot()
	r.start().expectStart(cache.StartCold, "flushed")
}

func TestCommitAfterADelayedFlushDropsTheItems(t *testing.T) {
	r := checkpointed(t)
	r.do(flushing(10))
	r.now.Add(10)
	r.run(func(*cache.Worker) {}) // The flush comes due, and no command sees it.
	r.saver.NoteServing()
	r.reboot()
	r.start().expectCount("key", 100, 0)
}

func TestCheckpointBegunBeforeAFlushIsNotCommitted(t *testing.T) {
	r := checkpointed(t)
	r.fill("more", 10)
	reached, release := r.stall(disktest.OpSync, "items")
	done := make(chan error)
	go func() { done <- r.saver.Checkpoint(t.Context()) }()
	<-reached
	r.do(flushing(0))
	release(nil)
	must(t, <-done)
	r.reboot()
	r.start().expectCount("more", 10, 0)
}

func TestChangeSeenAfterAKillIsNotUndone(t *testing.T) {
	r := checkpointed(t)
	r.saver.StopSyncer()
	r.run(setting("key00000", "new"))
	r.kill()
	reached, release := r.stall(disktest.OpSync, "")
	r.launch()
	r.saver.EndSchedule()
	<-reached
	var value string
	r.expectVerdict("a read before the first commit", getting("key00001", &value), persist.Hold)
	release(nil)
	r.expect("key00000", "new")
	r.reboot()
	r.start().expect("key00000", "")
	r.expectCount("key", 100, 99)
}

func TestFullJournalGivesUpTheItemsUntilTheNextCheckpoint(t *testing.T) {
	r := checkpointed(t, func(r *rig) { r.limits.JournalSlots = 8 })
	for i := range 20 {
		r.do(deleting(numbered("key", i)))
	}
	if stats := r.saver.Stats(); stats.State != folder.Failed || stats.Errors != 1 {
		t.Errorf("%+v", stats)
	}
	r.checkpoint()
	r.reboot()
	r.start().expectCount("key", 100, 80)
}

func TestMoreChangesThanAreTracked(t *testing.T) {
	r := checkpointed(t, func(r *rig) { r.limits.TrackedKeys = 16 })
	r.fill("more", 100)
	r.checkpoint()
	r.reboot()
	r.start().expectCount("more", 100, 100)

	reached, release := r.stall(disktest.OpSync, "journal")
	r.run(deleting("more00000"))
	<-reached
	ticket := r.run(func(w *cache.Worker) {
		for i := range 100 {
			setting(numbered("key", i), "new")(w)
		}
	})
	var value string
	r.expectVerdict("a read of a change with no record", getting("key00099", &value), persist.Hold)
	release(nil)
	r.store.Gate().Wait(ticket)
	r.reboot()
	r.start().expect("key00099", "")
}

func TestReadOnlyDiskRefusesOnlyWhatCouldBeUndone(t *testing.T) {
	inBothModes(t, func(t *testing.T, checkpoint time.Duration) {
		r := newRig(t, checkpoint).start()
		r.fill("key", 100)
		r.stop()
		r.reboot()
		r.disk.Intercept(disktest.ReadOnly)
		r.start().expectCount("key", 100, 100)
		var value string
		r.expectVerdict("a change to a saved key", setting("key00000", "new"), persist.Refuse)
		r.expectVerdict("a read of it", getting("key00000", &value), persist.Refuse)
		r.expectVerdict("a flush to come", flushing(1000), persist.Refuse)
		r.expectVerdict("a new key", setting("other", "1"), persist.Send)
		r.expectVerdict("a read of it", getting("other", &value), persist.Send)
		if stats := r.saver.Stats(); !stats.Failing || stats.Errors == 0 {
			t.Errorf("%+v", stats)
		}
		r.disk.Intercept(nil)
		r.saver.Sync()
		r.expect("key00000", "")
		r.do(setting("key00001", "new"))
		r.reboot()
		r.start().expectCount("key", 2, 0)
	})
}

func TestFullDisk(t *testing.T) {
	r := checkpointed(t)
	r.disk.Intercept(disktest.Full)
	r.do(setting("key00000", "new"))
	if err := r.saver.Checkpoint(t.Context()); !errors.Is(err, syscall.ENOSPC) {
		t.Errorf("a checkpoint gave %v", err)
	}
	r.do(deleting("key00001"))
	r.reboot()
	r.start().expectCount("key", 100, 98)

	// A stop makes room by giving up the checkpoints.
	r.fill("more", 2000)
	r.checkpoint()
	room := r.disk.Used() + 100<<10
	r.disk.Intercept(func(op disktest.Op) error {
		if op.Grows && r.disk.Used()+op.Extent.Len > room {
			return syscall.ENOSPC
		}
		return nil
	})
	r.stop()
	r.reboot()
	r.start().expectStart(cache.StartWarm, "saved")
	r.expectCount("more", 2000, 2000)
}

func TestDiskUseIsBounded(t *testing.T) {
	r := checkpointed(t)
	bound := 3*r.cache.Size() + r.saver.JournalBytes()
	r.disk.Intercept(func(disktest.Op) error {
		if used := r.disk.Used(); used > bound {
			t.Errorf("%d bytes in use, over %d", used, bound)
		}
		return nil
	})
	for range 12 {
		r.do(func(w *cache.Worker) {
			for i := range 1000 {
				setting(numbered("big", i), noise(numbered("big", i), 3000))(w)
			}
		})
		r.checkpoint()
	}
	written := r.disk.Written()
	r.checkpoint()
	if r.disk.Written() != written || r.saver.Stats().Saves < 3 {
		t.Errorf("an idle checkpoint wrote %d bytes; %+v", r.disk.Written()-written, r.saver.Stats())
	}
}

func TestResizeDuringASaveLosesNothing(t *testing.T) {
	t.Parallel()
	r := newRig(t, 0)
	r.config.Size = 32 * megabyte
	r.start().fill("key", 1000)
	reached, release := r.stall(disktest.OpWrite, "items")
	go func() {
		<-reached
		if err := r.cache.Resize(8 * megabyte); err != nil {
			t.Error(err)
		}
		release(nil)
	}()
	r.stop()
	r.reboot()
	r.start().expectCount("key", 1000, 1000)
}

func TestCheckpointsOfAGrownCacheWriteOnlyItsChanges(t *testing.T) {
	t.Parallel()
	r := newRig(t, byHand)
	r.config.Size = 2 * megabyte
	r.start()
	must(t, r.cache.Resize(16*megabyte))
	random := rand.NewChaCha8([32]byte{}) // It must not compress.
	for i := range 100 {
		value := make([]byte, 60_000)
		_, _ = random.Read(value)
		r.do(setting(numbered("key", i), string(value)))
	}
	r.checkpoint()
	r.checkpoint() // The first may leave a compaction due.
	before := r.disk.Written()
	r.do(setting("other", "1"))
	r.checkpoint()
	if written := r.disk.Written() - before; written > megabyte {
		t.Errorf("one change wrote %d bytes", written)
	}
}
