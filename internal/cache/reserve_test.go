package cache

import (
	"errors"
	"testing"

	"github.com/warmcached/warmcached/internal/cache/counter"
	"github.com/warmcached/warmcached/mmapstore"
)

// fillUntilRefused stores values until every shard must have refused one, and returns the
// keys that were stored.
func (f *fixture) fillUntilRefused(prefix string, size int) (keys []string) {
	for n, refused := 0, 0; refused < 200; n++ {
		if f.store(nth(prefix, n), StoreOp{}, zeros(size)) == OK {
			keys = append(keys, nth(prefix, n))
		} else {
			refused++
		}
	}
	return keys
}

func TestNoEvictions(t *testing.T) {
	t.Parallel()
	f := newFixture(t, Config{Size: 2 * mb, NoEvictions: true})
	f.loadExpiring("brief", 300, 1000, 10)
	n := len(f.fillUntilRefused("key", 1000))
	f.expect(f.store("large", StoreOp{}, zeros(100_000)) == NoMemory, "a large value found room")
	f.expect(n > 1400 && f.present("key", n) == n && f.present("brief", 300) == 300, "items went", n)
	f.must(f.cache.Resize(3 * mb))
	f.load("more", 800, 1000)
	f.expect(errors.Is(f.cache.Resize(2*mb), mmapstore.ErrNoRoom), "it shrank")
	f.unix.Add(10)
	f.set("large", zeros(300_000))
	f.expect(f.total(counter.Evictions) == 0 && f.present("key", n) == n, "items went")
}

var updatedSizes = []int{2, 1000, 4050, 9000, 30_000, 70_000, 1_000_000}

// brimful returns a cache without evictions that refuses even the smallest new item.
func brimful(t *testing.T) (f *fixture, keys []string) {
	f = newFixture(t, Config{Size: 32 * mb, NoEvictions: true})
	f.set("count", []byte("10"))
	for _, size := range updatedSizes {
		f.load(nth("sized", size)+":", 3, size)
	}
	keys = f.fillUntilRefused("key", 1000)
	f.fillUntilRefused("tiny", 2)
	return f, keys
}

func TestUpdatesNeedNoRoomWithoutEvictions(t *testing.T) {
	t.Parallel()
	f, _ := brimful(t)
	for round := range 30 {
		for _, size := range updatedSizes {
			key := nth(nth("sized", size)+":", round%3)
			for _, op := range []StoreOp{{}, {Mode: Replace}, {Compare: true}} {
				op.CAS = f.get(key).CAS
				f.expect(f.store(key, op, noise(1, size-round/29)) == OK, "an update was refused", round, size, int(op.Mode))
			}
			f.erase(key, DeleteOp{Invalidate: true})
			f.expect(f.has(key), "an invalidated item went", size)
			f.erase(key, DeleteOp{})
			f.set(key, noise(2, size))
		}
		f.with(func(w *Worker) {
			f.expect(w.Arithmetic(w.Key([]byte("count")), &ArithmeticOp{Delta: 1}, new(Item)) == OK, "incr was refused")
		})
		f.fillUntilRefused(nth("greedy", round), 2)
	}
	f.expect(f.store("sized2:0", StoreOp{Mode: Append}, zeros(500)) == NoMemory, "an item grew")
}

func TestDeletesMakeRoomForOtherKeysWithoutEvictions(t *testing.T) {
	t.Parallel()
	f, keys := brimful(t)
	for n, key := range keys[:100] {
		f.erase(key, DeleteOp{})
		f.set(nth("new", n), zeros(1000))
	}
}

func TestRefusalVisitsNoOtherShard(t *testing.T) {
	t.Parallel()
	f, _ := brimful(t)
	versions := func() (sum uint64) {
		for _, s := range f.cache.Shards.All()[1:] {
			sum += s.Status(0).Version
		}
		return sum
	}
	for _, size := range updatedSizes {
		f.fillUntilRefused(nth("last", size)+":", size)
	}
	before := versions()
	for _, size := range updatedSizes[1:] {
		for _, key := range f.inSlices(20, 1024) {
			f.expect(f.store(key, StoreOp{}, zeros(size)) == NoMemory, "it was stored", size)
		}
	}
	f.expect(versions() == before, "other shards were locked")
}

func TestCounterCountsInACacheThatFilledWithEvictions(t *testing.T) {
	t.Parallel()
	f := aged(t, Config{Size: 16 * mb})
	f.set("count", []byte("10"))
	reopenWith(func(c *Config) { c.NoEvictions = true })(f)
	f.fillUntilRefused("tiny", 2)
	f.expect(f.store("count", StoreOp{Mode: Replace}, []byte("11")) == OK, "an update was refused")
}

func TestFailedShrinkChangesNothing(t *testing.T) {
	t.Parallel()
	f := newFixture(t, Config{Size: 64 * mb, NoEvictions: true})
	f.load("small", 15_000, 1000)
	f.load("large", 20, 300_000)
	want := f.contents()
	for _, size := range []int64{2 * mb, 8 * mb, 20 * mb} {
		f.expect(errors.Is(f.cache.Resize(size), mmapstore.ErrNoRoom), "it did not fail", int(size))
		f.expect(f.cache.Size() == 64*mb && len(f.cache.Shards.All()) == 8, "the size changed", int(f.cache.Size()), len(f.cache.Shards.All()))
		f.expectContents(want)
	}
	f.must(f.cache.Resize(24 * mb))
	f.expectContents(want)
}
