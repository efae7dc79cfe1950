package cache

import (
	"bytes"
	"sync"
	"testing"
	"time"

	"github.com/warmcached/warmcached/internal/cache/counter"
	"github.com/warmcached/warmcached/internal/cache/large"
)

func TestPinnedValueOutlivesItsItem(t *testing.T) {
	t.Parallel()
	f := newFixture(t, Config{Size: 4 * mb})
	f.load("key", 1, 200_000)
	item := f.hold("key0")
	f.erase("key0", DeleteOp{})
	f.load("filler", 10_000, 1000)
	f.flushAll()
	f.load("filler", 100, 100_000)
	f.expect(bytes.Equal(bytes.Join(item.Pieces, nil), noise(0, 200_000)), "the pinned value changed")
	f.letGo(item)
}

func TestPinsCannotHoldTheCacheFull(t *testing.T) {
	t.Parallel()
	f := newFixture(t, Config{Size: 8 * mb})
	f.load("key", 70, 100_000)
	var held []Item
	for n := range 70 {
		if item := f.hold(nth("key", n)); item.Pin.Held() {
			held = append(held, item)
		}
	}
	f.expect(len(held) == 4*mb/100_000 && f.cache.Pins.UnderPressure(), "the budget is not half of the cache", len(held))
	f.load("small", 20_000, 500)
	f.expect(f.present("key", len(held)) == len(held), "a pinned item was evicted")
	for _, item := range held {
		f.letGo(item)
	}
	f.expect(!f.cache.Pins.UnderPressure(), "the pressure stays")
}

func TestReaderWaitsForAPin(t *testing.T) {
	t.Parallel()
	f := newFixture(t, Config{Size: 8 * mb})
	f.load("key", 5, 1_000_000)
	held := []Item{f.hold("key0"), f.hold("key1"), f.hold("key2"), f.hold("key3")}
	touch := func() (status Status) {
		f.with(func(w *Worker) {
			status = w.Get(w.Key([]byte("key4")), &GetOp{Touch: true, Expiry: 1, Waiter: f}, new(Item))
		})
		return status
	}
	f.expect(touch() == Blocked && f.wakes.Load() == 0, "the reader did not wait")
	f.expect(f.has("key4") && f.total(counter.TouchMisses) == 0, "a blocked command had an effect")
	f.letGo(held[0])
	f.expect(f.wakes.Load() == 1, "the reader was not woken")
	held[0] = f.hold("key4")
	f.expect(bytes.Equal(bytes.Join(held[0].Pieces, nil), noise(4, 1_000_000)), "the value differs")
	for _, item := range held {
		f.letGo(item)
	}
}

// Each append copies the whole value, and would lose to the others for ever.
func TestRacingAppendsAllLand(t *testing.T) {
	t.Parallel()
	const writers, appends = 4, 200
	f := newFixture(t, Config{Size: 16 * mb})
	f.set("log", make([]byte, 500_000))
	var running sync.WaitGroup
	for range writers {
		running.Go(func() {
			w := f.cache.NewWorker()
			for range appends {
				w.Enter()
				if status := w.Store(w.Key([]byte("log")), &StoreOp{Mode: Append}, make([]byte, 500), new(Item)); status != OK {
					t.Errorf("status %d", status)
				}
				w.Leave()
			}
		})
	}
	running.Wait()
	f.expect(f.get("log").Len == 500_000+writers*appends*500, "an append was lost")
}

// The oldest items of the only class are pinned, and many more of them than one
// search skips.
func TestEvictionGetsPastPinnedItems(t *testing.T) {
	t.Parallel()
	f := newFixture(t, Config{Size: 8 * mb})
	f.load("key", 350, 20_000)
	for n := range 150 {
		var item Item
		f.with(func(w *Worker) { w.Get(w.Key([]byte(nth("key", n))), &GetOp{NoBump: true}, &item) })
		defer f.letGo(item)
	}
	f.load("new", 300, 20_000)
}

func TestUploadTakesPagesAsBytesArrive(t *testing.T) {
	t.Parallel()
	f := newFixture(t, Config{Size: 4 * mb})
	value, free := noise(1, mb), f.cache.Usage(false).FreePages
	f.with(func(w *Worker) {
		var u large.Upload
		key := w.Key([]byte("key"))
		w.BeginUpload(key, &StoreOp{}, &u, len(value))
		for rest := value; u.Missing() > 0; {
			room, ok := u.Room(nil)
			f.expect(ok && u.Held() <= 2*(len(value)-len(rest))+100_000, "it holds too much", u.Held())
			n := copy(room[0], rest[:min(len(rest), 5000)])
			u.Received(n)
			rest = rest[n:]
		}
		f.expect(w.StoreUpload(key, &StoreOp{}, &u, value[large.UploadLen(len(value)):], new(Item)) == OK, "not stored")
	})
	f.expect(bytes.Equal(f.get("key").Value, value), "the value differs")
	f.flushAll()
	f.expect(f.cache.Usage(false).FreePages == free, "pages leaked")
}

func TestStalledUploadsShareTheBudget(t *testing.T) {
	t.Parallel()
	f := newFixture(t, Config{Size: 8 * mb})
	uploads, admitted := make([]large.Upload, 20), 0
	f.with(func(w *Worker) {
		for n := range uploads {
			w.BeginUpload(w.Key([]byte("key")), &StoreOp{}, &uploads[n], mb)
			if uploads[n].Fill(make([]byte, mb/2)) {
				admitted++
			} else {
				uploads[n].Discard()
			}
		}
	})
	f.expect(admitted == 7, "the budget is not half of the cache", admitted)
	f.load("small", 20_000, 500)
	f.with(func(*Worker) {
		for n := range uploads {
			uploads[n].Discard()
		}
	})
}

// Each reader of a hot value starts before the last one has finished.
func TestShrinkGetsPastAValueThatIsAlwaysPinned(t *testing.T) {
	t.Parallel()
	f := newFixture(t, Config{Size: 4 * mb})
	f.load("ballast", 2, mb)
	f.load("hot", 1, 200_000)
	f.erase("ballast0", DeleteOp{})
	f.erase("ballast1", DeleteOp{})
	reader, shrunk := f.hold("hot0"), make(chan error)
	go func() { shrunk <- f.cache.Resize(2 * mb) }()
	for turns := 0; reader.Pin.Held() && turns < 5000; turns++ {
		time.Sleep(5 * time.Millisecond)
		next := f.hold("hot0")
		f.letGo(reader)
		reader = next
	}
	if reader.Pin.Held() {
		t.Error("the readers held the shrink off")
		f.letGo(reader)
	}
	f.must(<-shrunk)
	f.expect(f.wakes.Load() == 1, "the reader was not woken")
	f.expect(bytes.Equal(f.get("hot0").Value, noise(0, 200_000)), "the value differs")
}
