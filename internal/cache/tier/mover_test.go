package tier

import (
	"context"
	"log/slog"
	"testing"
	"time"

	"github.com/warmcached/warmcached/internal/cache/enginetest"
	"github.com/warmcached/warmcached/internal/cache/room"
	"github.com/warmcached/warmcached/internal/disk/disktest"
	"github.com/warmcached/warmcached/internal/disk/flash"
)

// newTier returns a tier with a flash file on the disk model. Its jobs are not running.
func newTier(t *testing.T) (*enginetest.Engine, *Tier, *disktest.Disk) {
	e, d := enginetest.New(t, 2*enginetest.MB), disktest.New()
	store, err := flash.Open(flash.Options{Files: []flash.File{{Path: "/flash", Size: 8 * enginetest.MB}}, FS: d})
	e.Must(err)
	t.Cleanup(func() { e.Must(store.Close()) })
	tier := New(Options{Shards: e.Shards, Threads: e.Threads, Pool: e.Pool, MaxValueLen: 128 << 10, Log: slog.New(slog.DiscardHandler)})
	tier.Attach(store)
	return e, tier, d
}

func TestStoresWaitIfMemoryGetsShortWhileTheMoverLooksForIdleItems(t *testing.T) {
	e, tier, d := newTier(t)
	e.Load("key", 100, 4000)
	tier.Tune(func(s *Settings) { s.ItemAge, s.MaxSleep = 3600, time.Millisecond })
	admitted := make(chan bool, 1)
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	d.Intercept(func(op disktest.Op) error {
		if op.Kind == disktest.OpWrite && ctx.Err() == nil {
			admitted <- tier.Admit(&flash.Reads{Waiter: make(channelWaiter, 1)})
			stop()
		}
		return nil
	})

	locked, ended := e.Shards.Lock(e.Thread, enginetest.Hash("key")), make(chan struct{}, 1)
	go func() {
		tier.mover.run(ctx)
		ended <- struct{}{}
	}()
	enginetest.AwaitCall(t, ended, "listQueues")
	e.Room.Hold(e.Pool.Free(), room.Ordinary)
	defer e.Room.Release()
	locked.Unlock()
	<-ended
	if <-admitted {
		t.Error("a store may evict while values are on their way to flash")
	}
}

func TestMoverLooksAgainIfTheOldestItemGoesAfterItWasListed(t *testing.T) {
	e, tier, _ := newTier(t)
	e.Load("key", 1, 4000)
	m := &tier.mover
	m.prepare()
	m.thread.Do(m.listQueues)
	e.Delete(enginetest.Key("key", 0))
	m.thread.Do(func() {
		if !m.collect(true) {
			t.Error("it concludes that nothing can move from a list that is out of date")
		}
		if m.listQueues(); m.collect(true) {
			t.Error("it goes on looking in an empty cache")
		}
	})
}
