package eviction_test

import (
	"math"
	"slices"
	"testing"

	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/cache/enginetest"
	"github.com/warmcached/warmcached/internal/cache/eviction"
	"github.com/warmcached/warmcached/internal/cache/filetest"
	"github.com/warmcached/warmcached/internal/cache/shard"
	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

const (
	mb     = enginetest.MB
	header = 26 // of an item with no CAS value
)

func age(e *enginetest.Engine, key string) (ticks uint32) {
	e.With(key, func(s *shard.Shard, it slabs.Item) { ticks = s.Order.Age(it) })
	return ticks
}

func TestAgeCountsTheWholeCachesWritesAndOutlastsAKill(t *testing.T) {
	e := enginetest.New(t, 16*mb)
	e.Set("key", make([]byte, e.Shards.Classes.Size(1)-header-len("key"))) // But for its stamp, it would fill a chunk.
	e.Load("other", 1024, 4000)                                            // A quarter of the cache, in another class and both shards.
	before := age(e, "key")
	e.Restart()
	if after := age(e, "key"); before < 31 || before > 32 || after != before {
		t.Errorf("it is %d of 128 ticks old, and %d after a kill", before, after)
	}
}

func TestScoreGrowsWithAgeAndSizeButProtectsNewItems(t *testing.T) {
	e := enginetest.New(t, 16*mb)
	e.Set("oldest0", make([]byte, 100))
	e.Set("rare", make([]byte, 2000))
	e.Load("page", 2000, 100) // These two classes get more than a page.
	e.Load("kilo", 400, 1000)
	sizes := []int{100, 1000, 40_000, 300_000}
	for _, size := range sizes {
		e.Set(enginetest.Key("size", size), make([]byte, size))
	}
	e.Load("after", 1000, 4000)
	e.Set("new", make([]byte, 300_000))
	score := func(key string) (score eviction.Score) {
		e.With(key, func(s *shard.Shard, it slabs.Item) {
			if score = s.Order.ScoreOf(it); s.Order.Score() < score {
				t.Errorf("%s scores %d, and its shard only %d", key, score, s.Order.Score())
			}
		})
		return score
	}
	rising := []eviction.Score{score("new"), score("rare"), eviction.Unprotected, score("size100"), score("oldest0"), score("size1000"), score("size40000")}
	if !slices.IsSorted(rising) || len(slices.Compact(slices.Clone(rising))) != len(rising) || score("size300000") > score("size40000") {
		t.Errorf("the scores are %v, and %d for the largest", rising, score("size300000"))
	}
}

func TestStrictLRUOrdersProtectedItemsByAge(t *testing.T) {
	e := enginetest.New(t, 2*mb)
	e.Shards.Policy.SetKind(lru.Flat)
	e.Set("old", make([]byte, 100)) // The only page of its class.
	e.Load("other", 100, 4000)
	e.Load("new", 5, 3000)
	var old, young eviction.Score
	e.With("old", func(s *shard.Shard, it slabs.Item) { old = s.Order.ScoreOf(it) })
	e.With("new0", func(s *shard.Shard, it slabs.Item) { young = s.Order.ScoreOf(it) })
	if old <= young {
		t.Errorf("the old item scores %d, and the new one %d", old, young)
	}
}

func TestSpareSpendsHitsAndSkipDoesNot(t *testing.T) {
	e := enginetest.New(t, 2*mb)
	e.Set("key", nil)
	for n, step := range []struct {
		reads int
		move  func(*eviction.Order, slabs.Item)
		want  int
	}{{3, (*eviction.Order).Spare, 0}, {5, (*eviction.Order).Skip, 3}, {0, (*eviction.Order).Spare, 2}} {
		for range step.reads {
			e.Hit("key")
		}
		e.With("key", func(s *shard.Shard, it slabs.Item) {
			step.move(&s.Order, it)
			if it.Flags().Hits() != step.want || !it.Flags().Has(slabs.ItemMain) {
				t.Errorf("step %d: %d hits and %v", n, it.Flags().Hits(), it.Flags())
			}
		})
	}
}

func TestMissIsAHitAndTwoForAKeyThatWasEvictedLately(t *testing.T) {
	e := enginetest.New(t, 2*mb)
	e.Set("evicted", make([]byte, 1000))
	e.Load("other", 2100, 1000)
	for want, key := range []string{"unasked", "asked", "evicted"} {
		if want > 0 {
			e.Shards.Policy.Missed(enginetest.Hash(key))
		}
		e.Set(key, nil)
		e.Set(key, nil) // An update keeps them.
		if hits := e.Item(key).Flags().Hits(); hits != want {
			t.Errorf("%s starts with %d hits", key, hits)
		}
	}
}

func TestRatioFavoursTheQueueWhoseVictimsAreMissed(t *testing.T) {
	const perCache = 1900
	for _, missed := range []lru.QueueID{lru.Small, lru.Main} {
		e := enginetest.New(t, 2*mb)
		var pending []hash.Hash
		e.Pool.Observe(func(it slabs.Item, _ mmapstore.Seconds) {
			if h := enginetest.Hash(string(it.Key())); lru.QueueOf(it.Flags()) == missed {
				pending = append(pending, h)
			}
		})
		before, value := e.Shards.Policy.Learned(), make([]byte, 1000)
		for n := range 4 * perCache {
			e.Set(enginetest.Key("key", n), value)
			e.Hit(enginetest.Key("key", n&^1)) // Every other one is promoted.
			for _, h := range pending {
				e.Shards.Policy.Missed(h)
			}
			pending = pending[:0]
		}
		after := e.Shards.Policy.Learned()
		if missed == lru.Small && after > before/2 || missed == lru.Main && after < before*2 {
			t.Errorf("with misses on queue %d, the ratio went from %d to %d", missed, before, after)
		}
	}
}

// Version 0.2.0 stored two parts of the cache there, of at least a tenth of 2^32 each.
func TestWhatAnOlderReleaseLearnedIsIgnored(t *testing.T) {
	policy := enginetest.New(t, 2*mb).Shards.Policy
	fresh := policy.Learned()
	for stored, want := range map[uint64]uint64{
		0: fresh, 1 << 32 / 10 * (1<<32 + 1): fresh, 1 << 32 * 9 / 10: fresh, math.MaxUint64: fresh, 5 * fresh: 5 * fresh,
	} {
		if policy.SetLearned(stored); policy.Learned() != want {
			t.Errorf("%#x is taken for %d", stored, policy.Learned())
		}
	}
}

func TestStampOfOneByteDoesNotWrapAroundToNew(t *testing.T) {
	e := enginetest.New(t, 2*mb)
	e.Set("short", make([]byte, e.Shards.Classes.Size(1)-header-len("short")-1))
	for n := range 1000 { // These age 7 times as fast, so its stamp wraps before it is the oldest.
		e.Set(enginetest.Key("large", n), make([]byte, 12_000))
	}
	if e.Has("short") {
		t.Error("it is still there after six caches of writes")
	}
}

// Version 0.1.0 left no byte for a stamp in an item that fits its chunk exactly.
func TestOftenReadItemWithNoRoomForAStampStays(t *testing.T) {
	const hot = 20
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
		if _, ok := s.Order.Tail(it.Class(), lru.Small); ok || !s.Arena.Faulty() {
			t.Error("a free chunk would be freed again")
		}
	})
	e.Has("key") // It has the shard repaired.
}
