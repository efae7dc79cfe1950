package room_test

import (
	"bytes"
	"testing"

	"github.com/warmcached/warmcached/internal/cache/counter"
	"github.com/warmcached/warmcached/internal/cache/enginetest"
	"github.com/warmcached/warmcached/internal/cache/large"
	"github.com/warmcached/warmcached/internal/cache/room"
	"github.com/warmcached/warmcached/internal/cache/shard"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

const mb = enginetest.MB

func TestGatherPassesOverTheKeyBeingUpdatedAndThePinned(t *testing.T) {
	e := enginetest.New(t, 2*mb)
	e.Load("key", 15, 100_000)
	pin := e.Pin("key1")
	if e.Room.Gather(room.Request{Keep: enginetest.Hash("key0")}, 64) {
		t.Error("it gathered more pages than there are")
	}
	e.Room.Release()
	e.Pins.Release(pin)
	if e.Count("key", 2) != 2 || e.Count("key", 15) != 2 {
		t.Errorf("%d of the two are left, and %d in all", e.Count("key", 2), e.Count("key", 15))
	}
}

func TestNewClassTakesPagesFromOlderItems(t *testing.T) {
	e := enginetest.New(t, 2*mb)
	e.Load("old", 2500, 1000)
	e.Load("new", 100, 3000)
	if kept := e.Count("new", 100); kept != 100 {
		t.Errorf("%d of 100 new items are left", kept)
	}
}

// thinned returns an engine with two pages of one class, each of which has one item.
func thinned(t *testing.T) *enginetest.Engine {
	e := enginetest.New(t, 2*mb)
	e.Load("key", 16, 4000)
	for n := 1; n < 15; n++ {
		e.Delete(enginetest.Key("key", n))
	}
	return e
}

func compact(e *enginetest.Engine) (freed bool) {
	s := e.Shards.All()[0]
	s.Visit(e.Thread, func() { freed = room.Compact(e.Thread, s, 1) })
	return freed
}

func TestCompactFreesAPageWithoutLossButMovesNothingPinned(t *testing.T) {
	e := thinned(t)
	first, last := e.Pin("key0"), e.Pin("key15")
	if compact(e) {
		t.Fatal("it moved a pinned item")
	}
	e.Pins.Release(first)
	free := e.File.FreePages()
	if !compact(e) || e.File.FreePages() != free+1 || e.Count("key", 16) != 2 {
		t.Errorf("it freed %d pages, and left %d items", e.File.FreePages()-free, e.Count("key", 16))
	}
	e.Pins.Release(last)
}

// The command still has the old item's offset when the allocator returns.
func TestBuildDoesNotMoveTheItemThatItReplaces(t *testing.T) {
	for _, key := range []string{"key0", "key15"} {
		e := thinned(t)
		other := e.Pool.NewAllocator(e.Thread)
		other.Hold(e.File.FreePages(), room.Borrowing)
		e.Set(key, []byte("short"))
		other.Release()
		if value := string(e.Value(key)); value != "short" || e.Count("key", 16) != 2 || e.Shards.Recovery.Report().Items != 0 {
			t.Errorf("%s is %.20q, and the shard needed the pass: %+v", key, value, e.Shards.Recovery.Report())
		}
	}
}

func TestUpdateWithoutEvictionsBorrowsAndRepays(t *testing.T) {
	e := enginetest.New(t, 2*mb)
	e.Evict(false)
	n := 0
	for e.Store(enginetest.Key("key", n), make([]byte, 1000)) {
		n++
	}
	free, value := e.File.FreePages(), bytes.Repeat([]byte("v"), 1000)
	e.Set("key7", value)
	if e.File.FreePages() != free || e.Store("new", value) || !bytes.Equal(e.Value("key7"), value) || e.Count("key", n) != n {
		t.Errorf("%d pages are free, of %d; %d items are left, of %d", e.File.FreePages(), free, e.Count("key", n), n)
	}
}

func TestReclaimGivesUpOnABuildThatPagesDoNotHelp(t *testing.T) {
	e := enginetest.New(t, 2*mb)
	defer e.Room.Release()
	for tries := 0; e.Room.Reclaim(room.Request{}); tries++ {
		if tries > 100_000 {
			t.Fatal("it has no bound")
		}
	}
}

// Each call walks the value's chain twice, so the steps are twice the calls times its length.
func TestRelocatingAHugeValueWalksItsChainOnlyAFewTimes(t *testing.T) {
	const limit = 400
	e := enginetest.New(t, 24*mb)
	e.Room.Hold(limit, room.Borrowing)
	low, value := e.Room, bytes.Repeat([]byte("0123456789"), 1_000_000)
	e.Evict(true)
	e.Set("huge", value)
	low.Release()
	e.File.Retire(limit)
	defer e.File.Retire(e.File.Pages())
	calls := 0
	e.With("huge", func(s *shard.Shard, _ slabs.Item) {
		for page := mmapstore.PageID(limit); page < e.File.Pages(); page++ {
			if s.Arena.ClassOf(page) == slabs.ChainClass {
				calls++
				e.Room.Relocate(s, page, limit)
			}
		}
	})
	e.Room.Release()
	if moved := int(e.Thread.Counts.Total(counter.PartsMoved)); calls != 1 || moved != large.Pages(len(value)) || !bytes.Equal(e.Value("huge"), value) {
		t.Errorf("%d calls moved %d of %d pages", calls, moved, large.Pages(len(value)))
	}
}
