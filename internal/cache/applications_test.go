package cache

import (
	"math/rand/v2"
	"testing"

	"github.com/warmcached/warmcached/internal/cache/counter"
	"github.com/warmcached/warmcached/slabs"
)

// Each test here has applications share a full cache, in a way that strict LRU serves well.

// oneByteStamp returns a length near 400 for the values of keys as long as key, at which an
// item leaves only one byte of its chunk free.
func (f *fixture) oneByteStamp(key string) int {
	classes := f.cache.Classes()
	return classes.Size(classes.Fit(450)) - slabs.Overhead - len(key) - 1
}

func TestMessagesThatAreReadOnceSpareAWorkingSet(t *testing.T) {
	t.Parallel()
	const hot = 600 // 15% of the cache
	f, random, misses := newFixture(t, Config{Size: 4 * mb}), rand.New(rand.NewPCG(1, 1)), 0
	for n := range 50_000 {
		f.set(nth("message", n), zeros(1000))
		f.look(nth("message", n), GetOp{})
		if n%5 == 0 && !f.use(nth("hot", random.IntN(hot)), 1000) && n >= 25_000 {
			misses++
		}
	}
	f.expect(misses < 5000*5/100, "too many of 5,000 reads missed", misses)
}

func TestDeletedWritesDoNotAgeSessions(t *testing.T) {
	t.Parallel()
	f := aged(t, Config{Size: 4 * mb})
	const first, delay = 100_000, 2500 // Three tenths of the cache, and three caches of jobs.
	length, lost := f.oneByteStamp(nth("session", first)), 0
	for n := range 15_000 {
		f.set(nth("session", first+n), zeros(length))
		f.set(nth("job", n), zeros(5000))
		f.erase(nth("job", n), DeleteOp{})
		if n >= delay && !f.look(nth("session", first+n-delay), GetOp{}) {
			lost++
		}
	}
	f.expect(lost == 0, "sessions were lost", lost)
}

func TestUpdatesCountAsHits(t *testing.T) {
	t.Parallel()
	for name, update := range map[string]func(w *Worker, key Key) Status{
		"append":  func(w *Worker, key Key) Status { return w.Store(key, &StoreOp{Mode: Append}, zeros(9), new(Item)) },
		"prepend": func(w *Worker, key Key) Status { return w.Store(key, &StoreOp{Mode: Prepend}, zeros(9), new(Item)) },
		"incr":    func(w *Worker, key Key) Status { return w.Arithmetic(key, &ArithmeticOp{Delta: 1}, new(Item)) },
	} {
		f, value := newFixture(t, Config{Size: 2 * mb}), append([]byte("1 "), zeros(998)...)
		f.set("updated", value)
		f.set("overwritten", value)
		for range 2 {
			f.with(func(w *Worker) { f.expect(update(w, w.Key([]byte("updated"))) == OK, name) })
			f.set("overwritten", value)
		}
		f.load("other", 2400, 1000)
		f.expect(f.has("updated") && !f.has("overwritten"), name+" did not earn another round, or a set did")
	}
}

func TestListsThatGrowByAppendStay(t *testing.T) {
	t.Parallel()
	f, random, misses := newFixture(t, Config{Size: 16 * mb}), rand.New(rand.NewPCG(2, 2)), 0
	for n := range 60_000 {
		draw := random.Float64()
		switch key := nth("list", int(2500*draw*draw)); {
		case n%5 == 0:
			if !f.use(key, 1000) && n >= 30_000 {
				misses++
			}
		case n%33 == 0 || f.store(key, StoreOp{Mode: Append}, zeros(1000)) != OK:
			f.set(key, zeros(1000))
		}
	}
	f.expect(misses < 6000*12/100 && f.total(counter.Evictions) > 0, "too many of 6,000 reads missed", misses)
}

func TestLocksOutlastHalfACacheOfPages(t *testing.T) {
	t.Parallel()
	const held = 1000 // pages written while a lock is held
	f, page, lost := newFixture(t, Config{Size: 4 * mb}), zipf(40_000, rand.New(rand.NewPCG(3, 3))), 0
	for written := 0; written < 20_000; {
		if f.use(nth("page", page()), 2000) {
			continue
		}
		written++
		if written%10 == 0 {
			f.store(nth("lock", written), StoreOp{Mode: Add}, zeros(1))
		}
		if lock := nth("lock", written-held); written%10 == 0 && written > held {
			if !f.has(lock) && written > 10_000 {
				lost++
			}
			f.erase(lock, DeleteOp{})
		}
	}
	f.expect(lost == 0, "locks went before their release", lost)
}

// Every item has all the hits that it can record, so none is a good victim.
func TestHotKeysOutlastLargeStores(t *testing.T) {
	t.Parallel()
	f := newFixture(t, Config{Size: 8 * mb})
	f.load("flag", 20, 1)
	keys := f.saturate("key", 100) - 1
	for range slabs.MaxHits {
		f.hit("key", keys)
		f.hit("flag", 20)
	}
	for turn := range 6 {
		spared := f.total(counter.Promotions) + f.total(counter.SecondChances)
		f.set(nth("large", turn), zeros(30_000))
		spared = f.total(counter.Promotions) + f.total(counter.SecondChances) - spared
		f.expect(int(spared) < keys/2, "one store went through most of the cache", int(spared))
		f.set(nth("larger", turn), zeros(400_000))
		for n := keys / 3; n < keys; n += 30 {
			f.expect(f.look(nth("key", n), GetOp{}), "a hot key went", turn, n)
		}
		f.hit("flag", 20)
	}
	f.expect(f.present("flag", 20) == 20, "hot keys of a rare size went", f.present("flag", 20))
}

func TestSecondPassOfAJobHits(t *testing.T) {
	t.Parallel()
	const rows = 3100 // 80% of the cache
	f, misses := newFixture(t, Config{Size: 4 * mb}), 0
	for n := range 5000 {
		f.set(nth("old", n), zeros(1000))
		f.look(nth("old", n), GetOp{})
	}
	for n := range 2 * rows {
		if !f.use(nth("row", n%rows), 1000) && n >= rows {
			misses++
		}
	}
	f.expect(misses == 0, "rows missed", misses)
}

func TestLargeValuesAreNotStarved(t *testing.T) {
	t.Parallel()
	const large = 3 // 40% of the cache, each read once for every tenth of a cache of writes
	f, misses := aged(t, Config{Size: 8 * mb}), 0
	for n := range 40_000 {
		f.use(nth("scan", n), 1000)
		if n%250 == 0 && !f.use(nth("large", n/250%large), mb) && n >= 10_000 {
			misses++
		}
	}
	f.expect(misses == 0, "large values missed", misses)
}

// memcachedHolds returns how many items memcached 1.6 has in a megabyte, for items of up
// to half of one. Its chunks grow by a quarter from 96 bytes, and its header takes 59.
func memcachedHolds(keyAndValue int) int {
	chunk := 96
	for chunk < 59+keyAndValue {
		chunk = (chunk*5/4 + 7) &^ 7
	}
	return mb / chunk
}

// memcached does best where a value just fills one of its chunks.
func TestEverySizeHoldsAboutAsManyAsMemcached(t *testing.T) {
	t.Parallel()
	const keyLen, indexBytes = 10, 9
	f := newFixture(t, Config{Size: 2 * mb})
	classes := f.cache.Classes()
	for length := 10; length < 4000; length++ {
		class := classes.Plan(&slabs.Draft{Key: zeros(keyLen), Rest: zeros(length), CAS: 1, Spare: 2}).Class
		held := mb / (float64(32<<10)/float64(classes.PerPage(class)) + indexBytes)
		f.expect(held >= 0.955*float64(memcachedHolds(keyLen+length)), "too few items fit", length, int(held))
	}
	for _, length := range []int{2200, 4470, 6000, 27_000, 100_000} {
		f := newFixture(t, Config{Size: 8 * mb})
		f.load("key", 9*mb/length, length)
		held := int(f.cache.Usage(false).Items)
		f.expect(held*100 >= 96*8*memcachedHolds(keyLen+length), "too few items are held", length, held)
	}
}
