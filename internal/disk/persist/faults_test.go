package persist_test

import (
	"context"
	"math/rand/v2"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/disk/disktest"
	"github.com/warmcached/warmcached/internal/disk/persist"
)

func TestClockThatStepsBackWhileIdleRevivesNothing(t *testing.T) {
	r := checkpointed(t)
	r.do(func(w *cache.Worker) {
		w.Store(w.Key([]byte("brief")), &cache.StoreOp{Expiry: w.Time().Expiry(10)}, []byte("1"), new(cache.Item))
	})
	r.checkpoint()
	for _, step := range []int64{20, -1000} {
		r.now.Add(step)
		r.run(func(*cache.Worker) {}) // As the crawler reads the clock.
	}
	r.saver.Idle()
	r.reboot()
	r.start().expect("brief", "")
	r.expectCount("key", 100, 100)
}

func TestChangeThatWaitsWhenTheDiskFailsIsTakenBack(t *testing.T) {
	r := checkpointed(t)
	reached, release := r.stall(disktest.OpSync, "journal")
	ticket := r.run(setting("key00000", "new"))
	<-reached
	release(syscall.EIO)
	if verdict := r.store.Gate().Wait(ticket); verdict != persist.Refuse {
		t.Fatalf("the verdict is %d", verdict)
	}
	r.disk.Intercept(nil)
	r.saver.Sync()
	r.expect("key00000", "")
}

func TestFolderThatIsRemovedWhileServingIsMadeAgain(t *testing.T) {
	for _, prefix := range []string{"", "items", "journal", "manifest"} {
		t.Run("files "+prefix, func(t *testing.T) {
			r := checkpointed(t)
			names, _ := r.disk.List(dir)
			for _, name := range names {
				if isFile(disktest.Op{Path: name}, prefix) {
					must(t, r.disk.Remove(dir+"/"+name))
				}
			}
			r.checkpoint()
			if r.saver.Stats().Errors != 1 {
				t.Errorf("%+v", r.saver.Stats())
			}
			r.reboot()
			r.start().expectCount("key", 100, 100)
		})
	}
}

// Each sync of items takes a second, and clients would fill the journal in a quarter of that.
func TestCheckpointThatOutlastsTheJournalIsCommitted(t *testing.T) {
	for name, write := range map[string]func(*persist.Saver, context.Context) error{
		"base":    (*persist.Saver).WriteBase,
		"changes": (*persist.Saver).WriteChanges,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			synctest.Test(t, func(t *testing.T) { outlastTheJournal(t, write) })
		})
	}
}

func outlastTheJournal(t *testing.T, write func(*persist.Saver, context.Context) error) {
	const keys = 20_000
	r := newRig(t, byHand)
	r.config.Size, r.config.Clock = 64*megabyte, time.Now
	r.limits = persist.Limits{JournalSlots: 256, CommitBytes: 1}
	r.start().checkpoint()
	r.do(func(w *cache.Worker) {
		for i := range keys {
			setting(numbered("key", i), "old")(w)
		}
	})
	r.disk.Intercept(func(op disktest.Op) error {
		if op.Kind == disktest.OpSync && isFile(op, "items") {
			time.Sleep(time.Second)
		}
		return nil
	})
	done := make(chan error, 1)
	go func() { done <- write(r.saver, t.Context()) }()
	for random := rand.New(rand.NewPCG(1, 1)); len(done) == 0; time.Sleep(time.Millisecond) {
		r.run(deleting(numbered("key", random.IntN(keys))))
	}
	if err, stats := <-done, r.saver.Stats(); err != nil || stats.Errors != 0 || stats.Syncs < 128 {
		t.Errorf("the checkpoint gave %v: %+v", err, stats)
	}
	r.kill()
}
