package eviction_test

import (
	"testing"

	"github.com/warmcached/warmcached/internal/cache/enginetest"
	"github.com/warmcached/warmcached/internal/cache/eviction"
	"github.com/warmcached/warmcached/internal/cache/filetest"
	"github.com/warmcached/warmcached/internal/cache/shard"
	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/slabs"
)

const mb = enginetest.MB

func age(e *enginetest.Engine, key string) (ticks uint32) {
	e.With(key, func(s *shard.Shard, it slabs.Item) { ticks = s.Order.Age(it) })
	return ticks
}

func TestAgeCountsTheWholeCachesWritesAndOutlastsAKill(t *testing.T) {
	e := enginetest.New(t, 16*mb)
	e.Set("key", nil)
	e.Load("other", 1024, 4000) // A quarter of the cache, in another class and both shards.
	before := age(e, "key")
	e.Restart()
	if after := age(e, "key"); before < 31 || before > 32 || after != before {
		t.Errorf("it is %d of 128 ticks old, and %d after a kill", before, after)
	}
}

func TestOldestClassGoesFirst(t *testing.T) {
	e := enginetest.New(t, 2*mb)
	e.Load("old", 100, 2000)
	e.Load("new", 100, 1000)
	e.With("old0", func(s *shard.Shard, it slabs.Item) {
		class := s.Order.Refresh()
		oldest, _ := s.Order.Tail(class)
		if oldest.Item != it || s.Order.Score() != s.Order.ScoreOf(it) {
			t.Errorf("class %d is first, and the shard's score is %d", class, s.Order.Score())
		}
		newest := eviction.Tail{Queue: lru.Small}
		if policy := e.Shards.Policy; !policy.Due(oldest, s.Order.Score(), false) || policy.Due(newest, s.Order.Score(), true) {
			t.Error("only the oldest should be due")
		}
	})
}

func TestSpareSpendsHitsAndSkipDoesNot(t *testing.T) {
	e := enginetest.New(t, 2*mb)
	e.Set("key", nil)
	for n, step := range []struct {
		reads int
		move  func(*eviction.Order, eviction.Tail)
		want  int
	}{{3, (*eviction.Order).Spare, 1}, {5, (*eviction.Order).Skip, 3}, {0, (*eviction.Order).Spare, 2}} {
		for range step.reads {
			e.Hit("key")
		}
		e.With("key", func(s *shard.Shard, it slabs.Item) {
			tail, _ := s.Order.Tail(it.Class())
			step.move(&s.Order, tail)
			if it.Flags().Hits() != step.want || !it.Flags().Has(slabs.ItemMain) {
				t.Errorf("step %d: %d hits and %v", n, it.Flags().Hits(), it.Flags())
			}
		})
	}
}

func TestShareGrowsWithUnreadWritesAndWithMissesOnRecentVictims(t *testing.T) {
	e := enginetest.New(t, 2*mb)
	least := e.Shards.Policy.SmallShare()
	e.Load("key", 2600, 1000)
	unread := e.Shards.Policy.SmallShare()
	for n := range 2600 - e.Count("key", 2600) {
		e.Shards.Policy.Missed(enginetest.Hash(enginetest.Key("key", n)))
	}
	if learned := e.Shards.Policy.SmallShare(); least > 0.11 || unread < 0.5 || learned <= unread || learned > 0.9 {
		t.Errorf("the share went from %.2f to %.2f to %.2f", least, unread, learned)
	}
}

// Version 0.1.0 left no byte for a stamp in an item that fits its chunk exactly.
func TestOftenReadItemWithNoRoomForAStampStays(t *testing.T) {
	const header, hot = 26, 20
	for _, queue := range []slabs.Flags{0, slabs.ItemMain} {
		e := enginetest.New(t, 2*mb)
		e.Set("gives the index a page", nil)
		for n := range hot {
			key := enginetest.Key("hot", n)
			e.With(key, func(s *shard.Shard, none slabs.Item) {
				it := filetest.Build(s.Arena, key, make([]byte, e.Shards.Classes.Size(20)-header-len(key)))
				s.Link(enginetest.Hash(key), it, none, queue, e.Thread.Time.Now)
				if s.Arena.Stamp(it, 0) != 0 {
					t.Fatal("it has room for a stamp")
				}
			})
		}
		value := make([]byte, 1000)
		for n := range 10_000 { // Five times the cache, half of which passes through the main queue.
			e.Set(enginetest.Key("other", n), value)
			e.Hit(enginetest.Key("other", n&^1))
			for i := 0; n%50 == 0 && i < hot; i++ {
				if !e.Hit(enginetest.Key("hot", i)) {
					t.Fatalf("item %d went after %d writes", i, n)
				}
			}
		}
		for n := range 20_000 {
			e.Set(enginetest.Key("later", n), value)
			e.Hit(enginetest.Key("later", n&^1))
		}
		if left := e.Count("hot", hot); left != 0 {
			t.Errorf("%d stay though nobody reads them any more", left)
		}
	}
}

func TestTailThatIsNoItemIsAFaultAndNoVictim(t *testing.T) {
	e := enginetest.New(t, 2*mb)
	e.Set("key", nil)
	e.With("key", func(s *shard.Shard, it slabs.Item) {
		it.SetFlags(slabs.ItemSlabbed)
		if _, ok := s.Order.Tail(it.Class()); ok || !s.Arena.Faulty() {
			t.Error("a free chunk would be freed again")
		}
	})
	e.Has("key") // It has the shard repaired.
}
