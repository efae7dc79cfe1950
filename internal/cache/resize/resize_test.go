package resize_test

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"testing"

	"github.com/warmcached/warmcached/internal/cache/enginetest"
	"github.com/warmcached/warmcached/internal/cache/resize"
	"github.com/warmcached/warmcached/internal/cache/shard"
	"github.com/warmcached/warmcached/internal/text/progress"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

const mb = enginetest.MB

func newResizer(e *enginetest.Engine) *resize.Resizer {
	return resize.New(resize.Options{
		Shards: e.Shards, Threads: e.Threads, Pool: e.Pool, Pins: e.Pins,
		Log: slog.New(slog.DiscardHandler), Progress: progress.Ignore,
	})
}

func inBackground(ctx context.Context, r *resize.Resizer, size int64) <-chan error {
	done := make(chan error, 1)
	go func() { done <- r.Resize(ctx, size) }()
	return done
}

func age(e *enginetest.Engine, key string) (ticks uint32) {
	e.With(key, func(s *shard.Shard, it slabs.Item) { ticks = s.Order.Age(it) })
	return ticks
}

func TestSplitAndMergeKeepItemsAndTheirAges(t *testing.T) {
	e := enginetest.New(t, 4*mb)
	e.Load("small", 10, 100)
	e.Load("large", 10, 100_000)
	r, want := newResizer(e), age(e, "small0")
	for _, size := range []int64{16 * mb, 4 * mb} {
		e.Must(r.Resize(t.Context(), size))
		if items := e.Shards.Usage(e.Thread, false).Items; len(e.Shards.All()) != mmapstore.ShardsFor(size) || items != 20 || e.Count("large", 10) != 10 {
			t.Fatalf("%d bytes have %d shards and %d items", size, len(e.Shards.All()), items)
		}
		for n := range 10 {
			if got := age(e, enginetest.Key("small", n)); got != want {
				t.Errorf("item %d is %d ticks old, want %d", n, got, want)
			}
		}
	}
}

func TestKeyDeletedAfterASplitStaysGoneAfterAMerge(t *testing.T) {
	e := enginetest.New(t, 4*mb)
	e.Load("key", 10, 100)
	r := newResizer(e)
	e.Must(r.Resize(t.Context(), 16*mb))
	for n := range 10 {
		e.Delete(enginetest.Key("key", n))
	}
	e.Must(r.Resize(t.Context(), 4*mb))
	if back := e.Count("key", 10); back != 0 {
		t.Errorf("%d are back", back)
	}
}

func TestMergeLeavesThePagesOfAPinnedValue(t *testing.T) {
	e, key := enginetest.New(t, 16*mb), "key"
	for enginetest.Hash(key).Shard(2) != 1 {
		key += "+"
	}
	value := bytes.Repeat([]byte("v"), 100_000)
	e.Set(key, value)
	child, it, pin := e.Shards.All()[1], e.Item(key), e.Pin(key)
	done := inBackground(t.Context(), newResizer(e), 8*mb)
	enginetest.AwaitCall(t, done, "resize.awaitPins")
	if !child.Arena.Intact(it) || !bytes.Equal(e.Value(key), value) {
		t.Error("the value is not both where its reader has it, and in the merged shard")
	}
	e.Pins.Release(pin)
	e.Must(<-done)
}

func TestShrinkWaitsForCommandsThatMayStillReadTheEnd(t *testing.T) {
	e := enginetest.New(t, 4*mb)
	r, reader := newResizer(e), e.Threads.New()
	// The resizer reads all the threads' counts first, so the reader comes in after that.
	r.Progress = func(progress.Stage, int64, int64) { reader.Enter() }
	done := inBackground(t.Context(), r, 2*mb)
	enginetest.AwaitCall(t, done, "(*Resizer).Resize", "(*Threads).each", "(*Mutex).lockSlow")
	if info, err := e.File.LockHandle().Stat(); err != nil || info.Size() != 4*mb {
		t.Errorf("the end was cut off under the reader (%v)", err)
	}
	reader.Leave()
	e.Must(<-done)
}

func TestShrinkThatDoesNotFitChangesNothing(t *testing.T) {
	e := enginetest.New(t, 4*mb)
	e.Evict(false)
	e.Load("key", 3000, 1000)
	free := e.File.FreePages()
	err := newResizer(e).Resize(t.Context(), 2*mb)
	if !errors.Is(err, mmapstore.ErrNoRoom) || e.File.Size() != 4*mb || e.Count("key", 3000) != 3000 || e.File.FreePages() < free {
		t.Errorf("%v: %d bytes, %d items, %d pages free of %d", err, e.File.Size(), e.Count("key", 3000), e.File.FreePages(), free)
	}
}

func TestCopyIntoASmallerCacheKeepsTheNewest(t *testing.T) {
	from, to := enginetest.New(t, 4*mb), enginetest.New(t, 2*mb)
	from.Load("old", 2000, 1000)
	from.Load("new", 400, 3000)
	copied := 0
	resize.CopyItems(from.Shards, to.Shards, to.Pool, to.Thread, func() { copied++ })
	if copied != 2400 || to.Count("new", 400) != 400 || to.Count("old", 2000) < 400 {
		t.Errorf("of %d items it kept %d new and %d old", copied, to.Count("new", 400), to.Count("old", 2000))
	}
}

// onWrite runs when something is logged.
type onWrite func()

func (f onWrite) Write(b []byte) (int, error) {
	f()
	return len(b), nil
}

// The parent is locked before the flush and the child after it. What puts the flush just
// there is the parent's pass, which logs the damage that it finds.
func TestFlushBetweenTheTwoLocksOfASplitTakesAll(t *testing.T) {
	e := enginetest.New(t, 4*mb)
	e.Load("key", 20, 10)
	e.Item("key0").Inline()[0] ^= 1
	e.Restart()
	e.Shards.Recovery.Log = slog.New(slog.NewTextHandler(onWrite(func() { e.Shards.Flush(e.Thread, 0) }), nil))
	e.Must(newResizer(e).Resize(t.Context(), 16*mb))
	if left := e.Count("key", 20); left != 0 {
		t.Errorf("%d items outlasted the flush", left)
	}
}
