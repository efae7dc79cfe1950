package cache

import (
	"math/rand/v2"
	"testing"

	"github.com/warmcached/warmcached/slabs"
)

// The four rules of eviction, for values of 1 to 3 MB among small items.

func agedForLargeValues(t *testing.T) *fixture {
	t.Parallel()
	return aged(t, Config{Size: 32 * mb, MaxValueLen: 8 * mb})
}

var threeMegabytes = make([]byte, 3*mb)

func TestLargeValuesSurviveTheirOwnUpdates(t *testing.T) {
	t.Parallel()
	for _, mode := range []Mode{Append, Prepend, Replace} {
		f := newFixture(t, Config{Size: 16 * mb, MaxValueLen: 8 * mb})
		f.set("oldest", threeMegabytes)
		for n := 0; f.cache.file.FreePages() > 8; n++ {
			f.set(nth("fill", n), zeros(4000))
		}
		f.expect(f.store("oldest", StoreOp{Mode: mode}, zeros(mb)) == OK && !f.has("fill0"), "the update did not evict others", int(mode))
	}
}

func TestLargeValuesStayForAFairTime(t *testing.T) {
	f, random := agedForLargeValues(t), rand.New(rand.NewPCG(6, 6))
	written, writtenAt, evicted := 0, map[string]int{}, 0
	f.cache.Room.Observe(func(it slabs.Item, _ Seconds) {
		if at, ok := writtenAt[string(it.Key())]; ok {
			evicted++
			f.expect(written-at >= 32*mb/20, "a large value went too soon", it.ValueLen(), written-at)
		}
	})
	for n := 0; written < 4*32*mb; n++ {
		if n%4000 == 0 {
			value := threeMegabytes[:mb+random.IntN(2*mb)]
			f.set(nth("large", n), value)
			written += len(value)
			writtenAt[nth("large", n)] = written
		}
		if !f.use(nth("key", random.IntN(40_000)), 1000) {
			written += 1000 + slabs.Overhead
		}
	}
	f.expect(evicted > 10, "too few were evicted", evicted)
}

// The other items are tiny, so they age six times slower.
func TestLargeValuesThatAreReadOftenStay(t *testing.T) {
	f := agedForLargeValues(t)
	for n := range 3 {
		f.set(nth("large", n), threeMegabytes[:(n+1)*mb])
	}
	for n := range 500_000 {
		f.use(nth("scan", n), 100)
		if n%7000 == 0 { // A thirtieth of the cache.
			for i := range 3 {
				f.expect(f.look(nth("large", i), GetOp{}), "a hot value went", i, n)
			}
		}
	}
}

// Each is read once, when half a cache more has been written.
func TestLargeValuesAreThereToBeReadLater(t *testing.T) {
	f, misses := agedForLargeValues(t), 0
	const delay = 16
	for n := range 200 {
		f.set(nth("large", n), zeros(mb))
		if n >= delay && !f.look(nth("large", n-delay), GetOp{}) {
			misses++
		}
	}
	f.expect(misses == 0, "values were gone", misses)
}
