package cache

import (
	"testing"

	"github.com/warmcached/warmcached/internal/cache/room"
	"github.com/warmcached/warmcached/slabs"
)

// Evicting them frees only pages that are being cut off.
func TestShrinkGetsPastOldItemsAtTheEnd(t *testing.T) {
	t.Parallel()
	f, value := newFixture(t, Config{Size: 400 * mb}), make([]byte, 30_000)
	for n := range 660 * mb / (32 << 10) {
		f.set(nth("key", n), value)
	}
	f.must(f.cache.Resize(256 * mb))
}

func TestLongRunOfHotItemsStays(t *testing.T) {
	t.Parallel()
	const hot = 60_000
	for _, length := range []int{1000, 100_000} {
		f := newFixture(t, Config{Size: 16 * mb})
		f.load("hot", hot, 10)
		for round := range 6 {
			for range 3 {
				f.hit("hot", hot)
			}
			f.load(nth("cold", round)+":", 4_000_000/length, length)
		}
		f.expect(f.present("hot", hot) == hot, "hot keys went", length, hot-f.present("hot", hot))
	}
}

func TestOverwritesDoNotMakeOldItemsSeemNew(t *testing.T) {
	t.Parallel()
	for percent := 100; percent <= 110; percent += 2 {
		f := newFixture(t, Config{Size: 4 * mb})
		classes := f.cache.Classes()
		oneByteSpare := classes.Size(classes.Fit(500)) - slabs.Overhead - len("old100000") - 1
		f.set("busy", make([]byte, 3000))
		for n := 100_000; f.cache.file.FreePages() > 1; n++ {
			f.set(nth("old", n), make([]byte, oneByteSpare))
		}
		for range 4 * mb / 3272 * percent / 100 {
			f.set("busy", make([]byte, 3000))
		}
		n := 4 * mb / 20 / 1100
		f.load("new", n, 1000)
		f.expect(f.present("new", n) == n, "new items went", percent, f.present("new", n))
	}
}

func TestReserveOutlastsUpdatesOfAPinnedValue(t *testing.T) {
	t.Parallel()
	f := newFixture(t, Config{Size: 4 * mb, NoEvictions: true})
	f.set("key", make([]byte, 20_000))
	for round := range 40 {
		f.fillUntilRefused(nth("more", round), 4000)
		item := f.hold("key")
		status := f.store("key", StoreOp{Mode: Replace}, make([]byte, 20_000))
		f.letGo(item)
		f.expect(status == OK, "a replace was refused", round)
	}
}

func TestSetOfAValueLongerThanTheReserve(t *testing.T) {
	t.Parallel()
	f := newFixture(t, Config{Size: 16 * mb, NoEvictions: true})
	f.set("key", make([]byte, 1_000_000))
	f.fillUntilRefused("fill", 1000)
	f.expect(f.store("key", StoreOp{Mode: Replace}, make([]byte, 1_000_000)) == NoMemory && f.has("key"), "a replace lost the value")
	f.set("key", make([]byte, 1_000_000))
}

func TestLargeSetAfterADeleteWithLittleReserve(t *testing.T) {
	t.Parallel()
	f := aged(t, Config{Size: 16 * mb})
	f.set("key", make([]byte, 200_000))
	reopenWith(func(c *Config) { c.NoEvictions = true })(f)
	f.fillUntilRefused("fill", 1000)
	f.erase("key", DeleteOp{})
	f.set("key", make([]byte, 200_000))
}

func TestRefusalForASlotIsTriedOnce(t *testing.T) {
	t.Parallel()
	f := newFixture(t, Config{Size: 2 * mb, NoEvictions: true})
	keys, s := f.inOneBucket(17), f.cache.Shards.All()[0]
	for _, key := range keys[:16] {
		f.set(key, nil)
	}
	before := s.Status(0).Version
	status := f.store(keys[16], StoreOp{Mode: Add}, nil)
	f.expect(status == NoMemory && s.Status(0).Version == before+2, "status and locks", int(status), int(s.Status(0).Version-before)/2)
}

func TestScatteredDeletesDoNotOpenTheReserveToLargeValues(t *testing.T) {
	t.Parallel()
	f := newFixture(t, Config{Size: 32 * mb, NoEvictions: true})
	f.set("large", make([]byte, 1_000_000))
	keys := f.fillUntilRefused("key", 1000)
	for round := range 6 {
		for n := round; n < len(keys); n += 30 {
			f.erase(keys[n], DeleteOp{})
		}
		f.store(nth("new", round), StoreOp{}, make([]byte, 1_000_000))
		f.fillUntilRefused(nth("more", round), 1000)
		f.expect(f.store("large", StoreOp{Mode: Replace}, make([]byte, 1_000_000)) == OK, "an update was refused", round)
	}
}

func TestSkippedItemsHideNoOthers(t *testing.T) {
	t.Parallel()
	f := newFixture(t, Config{Size: 2 * mb})
	f.load("key", 15, 100_000)
	defer f.letGo(f.hold("key0"))
	defer f.letGo(f.hold("key1"))
	f.with(func(w *Worker) {
		defer w.room.Release()
		w.room.Gather(room.Request{}, 64)
	})
	f.expect(f.present("key", 15) == 2, "items were left", f.present("key", 15))
}
