package cache

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"

	"github.com/warmcached/warmcached/internal/cache/counter"
	"github.com/warmcached/warmcached/internal/cache/room"
	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

func (f *fixture) watchEvictions(evicted *[]string) {
	f.cache.Room.Observe(func(it slabs.Item, _ Seconds) { *evicted = append(*evicted, string(it.Key())) })
}

// saturate stores items until the first is evicted, and returns how many.
func (f *fixture) saturate(prefix string, size int) (n int) {
	full := false
	f.cache.Room.Observe(func(slabs.Item, Seconds) { full = true })
	defer f.cache.Room.Observe(nil)
	for value := make([]byte, size); !full; n++ {
		f.set(nth(prefix, n), value)
	}
	return n
}

func TestFlatPolicyEvictsTheLeastRecentlyUsed(t *testing.T) {
	t.Parallel()
	f := newFixture(t, Config{Size: 2 * mb, Policy: lru.Flat})
	f.load("key", 1000, 1000)
	var want, evicted []string
	for _, n := range rand.New(rand.NewPCG(1, 1)).Perm(1000) {
		want = append(want, nth("key", n))
		f.look(nth("key", n), GetOp{})
	}
	f.crash()
	f.watchEvictions(&evicted)
	f.load("new", 3000, 1000)
	f.expect(slices.Equal(evicted[:1000], want), "the order is not that of the reads")
}

func TestPolicyStateSurvivesARestart(t *testing.T) {
	t.Parallel()
	run := func(policy lru.Policy, between func(*fixture)) (evicted []string, ratio uint64) {
		f := newFixture(t, Config{Size: 2 * mb, Policy: policy})
		zipf := rand.NewZipf(rand.New(rand.NewPCG(2, 2)), 1.01, 50, 20_000)
		for range 6000 {
			f.use(nth("key", 10_000+int(zipf.Uint64())), 1000)
		}
		f.load("unread", 300, 1000)
		between(f)
		ratio = f.cache.Policy.Learned()
		f.watchEvictions(&evicted)
		for n := range 1200 {
			f.set(nth("new", n), zeros(1000))
			f.cache.Policy.SetLearned(ratio) // The sample of evictions that moves it is not stored.
		}
		return slices.Sorted(slices.Values(evicted)), ratio
	}
	for _, policy := range []lru.Policy{lru.S3FIFO, lru.Flat} {
		want, wantRatio := run(policy, func(*fixture) {})
		for _, between := range []func(*fixture){(*fixture).restart, func(f *fixture) { f.crash(); f.cache.Verify() }} {
			got, ratio := run(policy, between)
			// A stop loses what each shard has yet to add to the clock: under 8 KB.
			got = slices.DeleteFunc(got, func(key string) bool { _, found := slices.BinarySearch(want, key); return found })
			if len(want) < 1000 || len(got) > 16 || ratio != wantRatio {
				t.Errorf("policy %d: %d of %d victims differ after a restart, and the ratio is %v for %v", policy, len(got), len(want), ratio, wantRatio)
			}
		}
	}
}

func TestScanDoesNotEvictTheHotItems(t *testing.T) {
	t.Parallel()
	for _, scanned := range []int{1000, 200, 50_000} {
		f := newFixture(t, Config{Size: 16 * mb})
		f.load("hot", 8000, 1000)
		for n := range 48 * mb / (scanned + 200) {
			if n%(5*mb/(scanned+200)) == 0 {
				f.hit("hot", 8000)
				f.hit("hot", 8000)
			}
			f.use(nth("scan", n), scanned)
		}
		kept := f.present("hot", 8000)
		t.Logf("a scan of %d-byte items leaves %d of 8000", scanned, kept)
		f.expect(kept >= 7900, "the scan evicted hot items", kept)
	}
}

func TestPagesFollowDemandBetweenClasses(t *testing.T) {
	t.Parallel()
	for _, policy := range []lru.Policy{lru.S3FIFO, lru.Flat} {
		for _, sizes := range [][2]int{{100, 2000}, {2000, 100}, {100, 60_000}, {60_000, 500}} {
			f := newFixture(t, Config{Size: 8 * mb, Policy: policy})
			f.hit("old", f.saturate("old", sizes[0]))
			items, misses := 5*mb/(sizes[1]+60), 0
			for range 9 {
				misses = 0
				for n := range items {
					if !f.use(nth("new", n), sizes[1]) {
						misses++
					}
				}
				f.unix.Add(1)
			}
			if misses > 0 {
				t.Errorf("policy %d, sizes %v: %d of %d miss in the last round", policy, sizes, misses, items)
			}
		}
	}
}

func TestPagesFollowDemandBetweenShards(t *testing.T) {
	t.Parallel()
	f := newFixture(t, Config{Size: 16 * mb})
	f.saturate("old", 1000)
	busy := f.cache.Shards.All()[0]
	pages := func() int { return len(f.cache.file.PagesOf(nil, 0)) }
	before := pages()
	for n := range 60_000 {
		if key := nth("new", n); f.cache.Shards.Of(f.worker.Key([]byte(key)).Hash) == busy {
			f.set(key, zeros(1000))
		}
	}
	t.Logf("the busy shard went from %d to %d of %d pages", before, pages(), dataPages(f.cache.file))
	f.expect(pages() > before*3/2, "the idle shard keeps its pages")
}

func TestFullCacheTakesTheLargestValue(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ size, value, writers, small int }{
		{64 * mb, mb, 20, 200}, {2 * mb, mb, 1, 10}, {64 * mb, 32 * mb, 1, 200},
	} {
		f := newFixture(t, Config{Size: int64(c.size), MaxValueLen: c.value})
		f.hit("small", f.saturate("small", c.small))
		value := noise(1, c.value)
		var writers sync.WaitGroup
		for n := range c.writers {
			writers.Go(func() {
				w := f.cache.NewWorker()
				w.Enter()
				defer w.Leave()
				for range 3 {
					if status := w.Store(w.Key([]byte(nth("large", n))), &StoreOp{}, value, new(Item)); status != OK {
						t.Errorf("%+v: status %d", c, status)
					}
				}
			})
		}
		writers.Wait()
		f.set("last", value)
		f.expect(bytes.Equal(f.get("last").Value, value), "the value differs")
	}
}

// keyIn returns a key that belongs to a shard. In a cache of one shard, that is after it splits.
func (f *fixture) keyIn(id mmapstore.ShardID, prefix string) string {
	for n := 0; ; n++ {
		if key := nth(prefix, n); f.worker.Key([]byte(key)).Hash.Shard(max(len(f.cache.Shards.All()), 2)) == id {
			return key
		}
	}
}

// lopsided returns a cache of two shards, the first of which has nearly every page.
func lopsided(t *testing.T) *fixture {
	f := newFixture(t, Config{Size: 16 * mb, MaxValueLen: 8 * mb})
	f.set(f.keyIn(0, "first"), zeros(7*mb))
	f.set(f.keyIn(0, "second"), zeros(7*mb))
	return f
}

func TestSearchTakesTheFlushedPagesOfItsLastShard(t *testing.T) {
	t.Parallel()
	f := lopsided(t)
	f.flushAll()
	f.set(f.keyIn(1, "new"), zeros(7*mb))
}

// A few huge values fill a cache, and leave most shards with nothing but new items.
func TestSearchFindsTheFewShardsWithOldItems(t *testing.T) {
	t.Parallel()
	f := newFixture(t, Config{Size: 256 * mb, MaxValueLen: 128 * mb})
	value := make([]byte, 120*mb)
	f.set("huge0", value)
	f.set("huge1", value)
	f.load("new", 8000, 3000)
	f.expect(f.present("new", 8000) == 8000 && !f.has("huge0") && f.has("huge1"), "the oldest did not go first")
}

func TestValueThatCannotFitEvictsNothing(t *testing.T) {
	t.Parallel()
	f := newFixture(t, Config{Size: 8 * mb, MaxValueLen: 4 * mb})
	f.load("key", 100, 1000)
	f.must(f.cache.Resize(2 * mb))
	f.expect(f.store("large", StoreOp{}, zeros(3*mb)) == NoMemory, "it was not refused")
	f.expect(f.present("key", 100) == 100, "it emptied the cache")
}

func TestExpiredItemsGoBeforeLiveOnes(t *testing.T) {
	t.Parallel()
	for _, size := range []int{1000, 300, 3500, 60_000} {
		f := newFixture(t, Config{Size: 64 * mb})
		f.load("live", 30_000, 1000)
		f.loadExpiring("brief", 25_000, 1000, 10)
		f.unix.Add(10)
		f.load("new", 24*mb/(size+100), size)
		t.Logf("%d-byte items: %d evictions, %d reclaimed", size, f.total(counter.Evictions), f.total(counter.Reclaimed))
		if f.total(counter.Evictions) > 0 {
			t.Fail()
		}
	}
}

// The expired items are all in one shard. It takes a crawl to let others have the room.
func TestExpiredItemsOfAnotherShardGoFirst(t *testing.T) {
	t.Parallel()
	f := newFixture(t, Config{Size: 64 * mb})
	inFirst := func(key string) bool { return f.worker.Key([]byte(key)).Hash.Shard(8) == 0 }
	f.load("live", 44_000, 1000)
	for n := range 100_000 {
		if key := nth("brief", n); inFirst(key) {
			f.store(key, StoreOp{Expiry: f.in(10)}, zeros(1000))
		}
	}
	f.unix.Add(10)
	f.cache.Crawler.Crawl(t.Context())
	f.load("new", 12_000, 1000)
	f.expect(f.total(counter.Evictions) == 0, "live items were evicted", int(f.total(counter.Evictions)))
}

func TestCrawlerFreesWhatNobodyReads(t *testing.T) {
	t.Parallel()
	f := newFixture(t, Config{Size: 16 * mb})
	empty := f.cache.Usage(false).FreePages
	f.loadExpiring("small", 20_000, 100, 10)
	f.loadExpiring("large", 50, 100_000, 10)
	f.unix.Add(10)
	f.cache.Crawler.Crawl(t.Context())
	usage := f.cache.Usage(false)
	f.expect(usage.Items == 0 && usage.FreePages >= empty-16, "memory is still held", int(usage.Items), usage.FreePages, empty)
}

func TestReassign(t *testing.T) {
	t.Parallel()
	f := newFixture(t, Config{Size: 2 * mb})
	last := nth("key", f.saturate("key", 1000)-1)
	from := int(f.get(last).Class)
	pages := f.cache.Usage(false).Classes[from].Pages
	for _, c := range []struct {
		from, to int
		want     error
	}{
		{from, 3, nil}, {-1, 4, nil}, {from, from, room.ErrSameClass}, {from, 64, room.ErrBadClass},
		{-2, 1, room.ErrBadClass}, {9, 1, room.ErrNoSpare}, {int(slabs.ChainClass), 1, room.ErrNoSpare}, {4, 0, nil}, {0, 5, nil},
	} {
		f.with(func(w *Worker) {
			if err := w.Reassign(c.from, c.to); !errors.Is(err, c.want) {
				t.Errorf("from %d to %d: %v, want %v", c.from, c.to, err, c.want)
			}
		})
	}
	classes := f.cache.Usage(false).Classes
	f.expect(classes[from].Pages == pages-1 && classes[5].Pages == 1 && f.has(last), "the page did not move", classes[from].Pages, pages)
}

// With an expired item in every shard, a search that moved on after each sweep would
// go round the whole cache before it came by a page.
func TestSearchStaysWithTheShardThatItSwept(t *testing.T) {
	t.Parallel()
	f := newFixture(t, Config{Size: 128 * mb})
	f.load("lasting", 140_000, 1000)
	f.loadExpiring("brief", 200, 1000, 10)
	f.unix.Add(10)
	swept := 0
	f.with(func(w *Worker) {
		defer w.room.Release()
		f.expect(w.room.Gather(room.Request{}, f.cache.file.FreePages()+1), "no page was found")
		for _, s := range f.cache.Shards.All() {
			if !s.MayHaveExpired(w.Time().Now) {
				swept++
			}
		}
	})
	f.expect(swept <= 2, "too many shards were swept", swept)
}
