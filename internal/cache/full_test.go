package cache

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/slabs"
)

// aged returns a full cache, whose values were each read twice and never again.
func aged(t *testing.T, config Config) *fixture {
	f := newFixture(t, config)
	for n := range int(config.Size) * 5 / 4 / 1000 {
		f.set(nth("old", n), zeros(1000))
		f.look(nth("old", n), GetOp{})
		f.look(nth("old", n), GetOp{})
	}
	return f
}

// eachAged runs a test on aged caches of one shard and of several, under both policies.
func eachAged(t *testing.T, test func(t *testing.T, f *fixture)) {
	for _, config := range []Config{{Size: 2 * mb}, {Size: 5 * mb}, {Size: 16 * mb}, {Size: 4 * mb, Policy: lru.Flat}} {
		t.Run(fmt.Sprintf("%dMB policy %d", config.Size/mb, config.Policy), func(t *testing.T) {
			t.Parallel()
			test(t, aged(t, config))
		})
	}
}

// anySize draws sizes up to a limit, as many of each order of magnitude.
func anySize(random *rand.Rand, limit int) int {
	return int(math.Pow(float64(limit), random.Float64()))
}

func TestUpdateKeepsItsOwnKey(t *testing.T) {
	t.Parallel()
	eachAged(t, func(t *testing.T, f *fixture) {
		random := rand.New(rand.NewPCG(1, 1))
		update := func(key string, n int) {
			mode := []Mode{Append, Prepend, Replace}[n%3]
			if status := f.store(key, StoreOp{Mode: mode}, zeros(anySize(random, 50_000))); status != OK {
				t.Fatalf("update of %s: status %d", key, status)
			}
		}
		for n := range int(f.cache.Size()) / 1000 { // The oldest that is left is the very next victim.
			if key := nth("old", n); f.has(key) {
				update(key, n)
			}
		}
		for n := range 1000 {
			f.set(nth("list", n), zeros(anySize(random, 50_000)))
			update(nth("list", n), n)
		}
	})
}

func TestNewItemsStayForAFairTime(t *testing.T) {
	t.Parallel()
	eachAged(t, func(t *testing.T, f *fixture) {
		random, size := rand.New(rand.NewPCG(2, 2)), f.cache.Size()
		var written int64
		writtenAt := map[string]int64{}
		f.cache.Room.Observe(func(it slabs.Item, _ Seconds) {
			if at, ok := writtenAt[string(it.Key())]; ok && written-at < size/20 {
				t.Errorf("an item of %d bytes went after %d bytes of writes", it.Size(), written-at)
			}
		})
		for n := 0; written < 12*size && !t.Failed(); n++ {
			// Each stretch has other sizes. The misses on hot keys favour the main queues.
			key, length := nth("new", n), anySize(random, []int{4000, int(min(size/8, mb)), 40_000}[written/size%3])
			written += int64(length + len(key) + slabs.Overhead)
			writtenAt[key] = written
			f.use(key, length)
			if !f.use(nth("hot", random.IntN(int(size)/2000)), 1000) {
				written += 1000 + slabs.Overhead
			}
		}
	})
}

func TestOftenReadItemsStay(t *testing.T) {
	t.Parallel()
	eachAged(t, func(_ *testing.T, f *fixture) {
		random, size := rand.New(rand.NewPCG(3, 3)), int(f.cache.Size())
		hot := []int{1, 1, 1, 200, 2500, 9000, 70_000}
		for n, length := range hot {
			f.set(nth("hot", n), zeros(length))
		}
		for n, written := 0, 0; written < 6*size; n++ {
			for end := written + size/30; written < end; n++ {
				length := 100 + random.IntN(3900)
				f.set(nth("page", n), zeros(length))
				f.look(nth("page", n), GetOp{})
				written += length
			}
			for n := range hot {
				f.expect(f.get(nth("hot", n)) != nil, "a hot item went", hot[n], written)
			}
			f.unix.Add(1)
		}
	})
}

// Writes that nobody asked for take room from idle items only.
func TestHotItemsOutlastUnreadWrites(t *testing.T) {
	t.Parallel()
	const hot = 11_000 // seven tenths of the cache
	f := aged(t, Config{Size: 16 * mb})
	misses := 0
	for round := range 30 {
		for n := range hot {
			if !f.use(nth("hot", n), 1000) && round >= 10 {
				misses++
			}
			if n%10 == 0 {
				f.set(nth("unread", round*hot+n), zeros(1000))
			}
		}
	}
	f.expect(misses < 20*hot/500, "hot items missed", misses)
}

func TestBatchOfANewSizeIsAllThere(t *testing.T) {
	t.Parallel()
	eachAged(t, func(_ *testing.T, f *fixture) {
		for _, length := range []int{3000, 100_000, 200, 9000} {
			n := max(int(f.cache.Size())/25/(length+50), 1)
			f.load(nth("new", length), n, length)
			f.expect(f.present(nth("new", length), n) == n, "some went", length, n)
		}
	})
}

func TestBulkLoadDisplacesIdleItems(t *testing.T) {
	t.Parallel()
	for _, length := range []int{100, 1000, 300_000} {
		f := aged(t, Config{Size: 32 * mb})
		n := 16 * mb / (length + length/12 + 60)
		f.load("bulk", n, length)
		f.expect(f.present("bulk", n) >= n*99/100, "too few were kept", length, f.present("bulk", n), n)
	}
}

// Each value is read once, a part of the cache later. LRU would have them all.
func TestRecencyIsLearned(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		asked   bool // whether each write follows a miss
		percent int
	}{{false, 45}, {false, 75}, {true, 30}, {true, 75}} {
		f := aged(t, Config{Size: 16 * mb})
		delay, misses := 15_000*c.percent/100, 0
		for n := range 150_000 {
			if c.asked {
				f.look(nth("key", n), GetOp{})
			}
			f.set(nth("key", n), zeros(1000))
			if n >= delay && f.get(nth("key", n-delay)) == nil && n >= 100_000 {
				misses++
			}
		}
		if misses > 50_000*3/100 {
			t.Errorf("%+v: %d of 50,000 reads missed", c, misses)
		}
	}
}

func TestFrequencyBeatsLRU(t *testing.T) {
	t.Parallel()
	for _, length := range []int{300, 60_000} {
		var misses [2]int
		for _, policy := range []lru.Policy{lru.S3FIFO, lru.Flat} {
			f, keys := newFixture(t, Config{Size: 16 * mb, Policy: policy}), 10*16*mb/length
			draw := zipf(keys, rand.New(rand.NewPCG(4, 4)))
			for n := range max(keys, 30_000) {
				f.unix.Store(1_800_000_000 + int64(n/20)) // The flat policy bumps once a second.
				if !f.use(nth("key", draw()), length) {
					misses[policy]++
				}
			}
		}
		if misses[lru.S3FIFO] > misses[lru.Flat]*97/100 {
			t.Errorf("values of %d bytes: %d misses, and LRU has %d", length, misses[lru.S3FIFO], misses[lru.Flat])
		}
	}
}

// The bytes that large values of many sizes hold show what is lost to part-filled pages.
func TestLargeValuesFillTheCache(t *testing.T) {
	t.Parallel()
	f, random := aged(t, Config{Size: 64 * mb}), rand.New(rand.NewPCG(5, 5))
	for n := range 2000 {
		f.set(nth("large", n), zeros(20_000+random.IntN(380_000)))
		f.look(nth("large", n), GetOp{})
	}
	percent := int(f.cache.Usage(false).Bytes * 100 / f.cache.Size())
	f.expect(percent >= 93 && f.present("old", 80_000) == 0, "the cache is too empty", percent)
}
