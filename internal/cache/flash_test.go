package cache

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"sync"
	"syscall"
	"testing"

	"pgregory.net/rapid"

	"github.com/warmcached/warmcached/internal/cache/counter"
	"github.com/warmcached/warmcached/internal/cache/filetest"
	"github.com/warmcached/warmcached/internal/cache/shard"
	"github.com/warmcached/warmcached/internal/cache/tier"
	"github.com/warmcached/warmcached/internal/disk"
	"github.com/warmcached/warmcached/internal/disk/disktest"
	"github.com/warmcached/warmcached/internal/disk/flash"
	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// tiered is a fixture with a flash file on the disk model. Values move only when told to.
type tiered struct {
	*fixture
	disk  *disktest.Disk
	files *flash.Store
}

func addFlash(f *fixture, size int64) *tiered {
	t := &tiered{fixture: f, disk: disktest.New()}
	f.opened = func() {
		t.closeFlash()
		var err error
		t.files, err = flash.Open(flash.Options{Files: []flash.File{{Path: "/flash", Size: size}}, FS: t.disk})
		f.must(err)
		f.cache.Flash.Attach(t.files)
	}
	f.opened()
	return t
}

func (t *tiered) closeFlash() {
	if t.files != nil {
		t.must(t.files.Close())
	}
}

func newTiered(t *testing.T, config Config, size int64) *tiered {
	t.Parallel()
	f := addFlash(newFixture(t, config), size)
	t.Cleanup(f.closeFlash)
	return f
}

// keepUp moves values until memory has its free part.
func (t *tiered) keepUp() {
	for t.cache.Flash.Step() { // The condition does the work.
	}
}

// spill moves every value.
func (t *tiered) spill() {
	before := t.cache.Flash.Settings()
	t.cache.Flash.Tune(func(s *tier.Settings) { s.ItemAge, s.ItemSize = 0, 0 })
	t.keepUp()
	t.cache.Flash.Tune(func(s *tier.Settings) { *s = before })
}

// stream is load, with a disk that keeps up.
func (t *tiered) stream(prefix string, n, size int) {
	for i := range n {
		t.set(nth(prefix, i), noise(uint64(i), size))
		if t.cache.Room.Free() < 8+size/mmapstore.PageSize {
			t.keepUp()
		}
	}
}

func (t *tiered) onFlash() int {
	items := t.cache.Usage(false).Classes[slabs.FlashClass].Items
	return int(items[lru.Small] + items[lru.Main])
}

func (t *tiered) expectValues(prefix string, n, size int) {
	t.t.Helper()
	for i := range n {
		it := t.get(nth(prefix, i))
		t.expect(it != nil && bytes.Equal(it.Value, noise(uint64(i), size)), "a value is missing or wrong", i)
	}
}

func TestFlashMatchesModel(t *testing.T) {
	path := filepath.Join(filetest.Dir(t), "cache")
	seedRapid(t)
	t.Parallel()
	var reads, reclaimed int64
	rapid.Check(t, func(t *rapid.T) {
		_ = os.Remove(path)
		config := Config{Path: path, Size: 2 * mb, MaxValueLen: 256 << 10}
		m := &machine{fixture: openFixture(t, config), items: map[string]modelItem{}, issued: map[uint64]bool{}, writtenAt: map[string]int64{}}
		f := addFlash(m.fixture, 2*mb)
		observe := func() {
			f.cache.Flash.Tune(func(s *tier.Settings) { s.RecacheRate = 5 })
			f.cache.Room.Observe(func(it slabs.Item, _ Seconds) { delete(m.items, string(it.Key())) })
		}
		observe()
		count := func() {
			counters := &f.cache.Flash.Counters
			reads, reclaimed = reads+counters.Reads.Load(), reclaimed+counters.SegmentsEvicted.Load()+counters.SegmentsReclaimed.Load()
		}
		defer func() { count(); m.unpin(t); m.closeAndValidate(); f.closeFlash() }()
		spill := func(*rapid.T) { m.lookup(""); f.spill() }
		t.Repeat(map[string]func(*rapid.T){
			"store": m.storeSome, "store again": m.storeSome, "count": m.count, "delete": m.remove, "touch": m.touch,
			"invalidate": m.invalidate, "flush": m.flush, "wait": m.wait, "pin": m.pin, "unpin": m.unpin,
			"resize": m.resize, "upkeep": m.upkeep, "": m.compare, "spill": spill, "spill again": spill,
			"reopen": func(t *rapid.T) { count(); m.reopen(t); observe() },
			"turn": func(t *rapid.T) {
				m.lookup("")
				for range 12 {
					f.set(nth("filler", rapid.IntRange(0, 40).Draw(t, "filler")), zeros(70_000))
				}
				f.spill()
			},
		})
	})
	if reads == 0 || reclaimed == 0 {
		t.Errorf("%d values were read from flash, and %d segments reclaimed", reads, reclaimed)
	}
}

func TestNothingIsEvictedWhileFlashHasRoom(t *testing.T) {
	const n, size = 1500, 4000 // Three quarters of the file.
	f := newTiered(t, Config{Size: 2 * mb, MaxValueLen: 128 << 10}, 8*mb)
	f.load("tiny", 100, 10)
	f.stream("key", n, size)
	for round := range 6 { // No segment ever empties by itself.
		for i := round % 3; i < n; i += 3 {
			f.set(nth("key", i), noise(uint64(i), size))
			if f.cache.Room.Free() < 8 {
				f.keepUp()
			}
		}
	}
	f.expect(f.total(counter.Evictions) == 0 && f.cache.Flash.Counters.Rescued.Load() > 0, "items were evicted, or none compacted", int(f.total(counter.Evictions)))
	f.expectValues("key", n, size)
	f.expectValues("tiny", 100, 10)
}

func TestFullFlashDropsTheOldestAndKeepsWhatIsRead(t *testing.T) {
	const size = 3000
	f := newTiered(t, Config{Size: 2 * mb, MaxValueLen: 128 << 10}, 8*mb)
	f.cache.Flash.Tune(func(s *tier.Settings) { s.RecacheRate = 0 })
	f.load("hot", 3, size)
	f.spill()
	const rounds, perRound = 16, 500
	for round := range rounds {
		f.expectValues("hot", 3, size)
		f.stream(nth("round", round)+"-", perRound, size)
	}
	f.expect(f.present("round0-", perRound) == 0 && f.present("round12-", perRound) == perRound, "the wrong items went")
	f.expect(f.disk.Written() < rounds*perRound*size*12/10, "too much was written", int(f.disk.Written()))
}

func TestFullFlashWithoutEvictionsRefusesStores(t *testing.T) {
	f := newTiered(t, Config{Size: 2 * mb, MaxValueLen: 128 << 10, NoEvictions: true}, 2*mb)
	n := 0
	for ; f.store(nth("key", n), StoreOp{}, noise(uint64(n), 3000)) == OK; n++ {
		f.keepUp()
	}
	f.expect(n > 900, "too few were stored", n)
	f.expectValues("key", n, 3000)
}

func TestItemOnFlashTakes44BytesBesideA20ByteKey(t *testing.T) {
	f := newTiered(t, Config{Size: 8 * mb}, 8*mb)
	f.set("12345678901234567890", zeros(2000))
	f.spill()
	chunk := f.cache.Usage(false).Classes[slabs.FlashClass].ChunkBytes
	f.expect(f.onFlash() == 1 && chunk == 64, "its chunk is larger", int(chunk))
}

// duringWrite runs a command once, when the next write of values has begun.
func (t *tiered) duringWrite(command func()) {
	var once sync.Once
	t.disk.Intercept(func(op disktest.Op) error {
		if op.Kind == disktest.OpWrite {
			once.Do(command)
		}
		return nil
	})
}

func TestValueThatChangesWhileItIsWrittenStaysInMemory(t *testing.T) {
	f := newTiered(t, Config{Size: 2 * mb, NoCAS: true}, 8*mb)
	f.set("key", noise(1, 1000))
	f.duringWrite(func() { f.set("key", noise(2, 1000)) })
	f.spill()
	f.expect(bytes.Equal(f.get("key").Value, noise(2, 1000)), "the old value is back")
}

func TestValueThatChangesWhileItIsRescuedIsNotReplaced(t *testing.T) {
	f := newTiered(t, Config{Size: 2 * mb}, 2*mb)
	f.load("key", 40, 3000)
	f.spill()
	f.hit("key", 1)
	changed := false
	f.disk.Intercept(func(op disktest.Op) error {
		if op.Kind == disktest.OpRead && !changed { // Only a rescue reads.
			changed = true
			f.set("key0", []byte("new"))
		}
		return nil
	})
	for round := 0; !changed; round++ {
		f.load(nth("fill", round), 40, 3000)
		f.spill()
	}
	f.expect(string(f.get("key0").Value) == "new", "the old value is back")
}

func TestValueThatCannotBeReadStaysAbsent(t *testing.T) {
	f := newTiered(t, Config{Size: 2 * mb}, 8*mb)
	f.load("key", 2, 1000)
	f.spill()
	f.disk.Intercept(func(disktest.Op) error { return syscall.EIO })
	f.expect(f.get("key0") == nil, "it was found")
	f.load("more", 3000, 1000)
	f.expect(!f.cache.Flash.Step() && f.onFlash() == 1, "values were moved to a failing disk, or items on flash evicted")
	f.disk.Intercept(nil)
	f.expect(f.get("key0") == nil && f.get("key1") != nil, "the wrong items are there")
}

type signal chan struct{}

func (s signal) Wake() { s <- struct{}{} }

func TestSlowReadBlocksOnlyItsCommandAndSeesLaterWrites(t *testing.T) {
	f := newTiered(t, Config{Size: 2 * mb}, 8*mb)
	f.load("key", 2, 1000)
	f.spill()
	proceed, woken := make(chan struct{}), make(signal, 1)
	f.disk.Intercept(func(disktest.Op) error { <-proceed; return nil })
	reads := &flash.Reads{Waiter: woken}
	defer reads.EndTurn(false)
	status := f.store("key0", StoreOp{Mode: Append, Reads: reads}, []byte("!"))
	f.expect(status == Blocked && f.has("key1"), "it did not block")
	f.set("key0", []byte("new"))
	close(proceed)
	<-woken
	status = f.store("key0", StoreOp{Mode: Append, Reads: reads}, []byte("!"))
	f.expect(status == OK && string(f.get("key0").Value) == "new!", "it appended to the old value")
}

func TestStoresStopWaitingForAStalledDisk(t *testing.T) {
	f := newTiered(t, Config{Size: 2 * mb, MaxValueLen: 128 << 10}, 8*mb)
	proceed, woken := make(chan struct{}), make(signal, 1)
	f.disk.Intercept(func(disktest.Op) error { <-proceed; return errors.New("gone") })
	defer close(proceed)
	f.cache.Run()
	op := StoreOp{Reads: &flash.Reads{Waiter: woken}}
	for n := range 1000 {
		for f.store(nth("key", n), op, zeros(4000)) == Blocked {
			<-woken
		}
	}
	counters := &f.cache.Flash.Counters
	f.expect(counters.Waits.Load() > 0 && f.total(counter.Evictions) > 0, "no store waited, or none evicted")
}

func TestFileIsOfVersion2OnlyOnceItHasAnItemOnFlash(t *testing.T) {
	f := newTiered(t, Config{Size: 4 * mb}, 8*mb)
	f.load("key", 100, 1000)
	f.keepUp()
	f.expect(f.cache.file.Version() == 1, "it has changed too early")
	f.spill()
	f.config.Size, f.config.Factor = 2*mb, 2 // It is copied to a new file.
	f.restart()
	f.expect(f.cache.file.Version() == 2 && len(tier.ReadFiles(f.cache.file)) == 1, "it has not changed")
	f.expectValues("key", 100, 1000)
}

func TestItemsOnFlashGoLastWhenMemoryShrinks(t *testing.T) {
	f := newTiered(t, Config{Size: 8 * mb}, 32*mb)
	prefix := string(bytes.Repeat([]byte("k"), 240))
	f.load(prefix, 10_000, 300)
	f.spill()
	f.must(f.cache.Resize(2 * mb))
	f.expect(f.onFlash() > 4000 && f.onFlash() < 10_000, "too few or too many are left", f.onFlash())
}

func TestValueThatIsBroughtBackStaysUntilItsCommandEnds(t *testing.T) {
	f := newTiered(t, Config{Size: 4 * mb}, 8*mb)
	f.set("key", noise(1, 5000))
	f.spill()
	w, runs := f.cache.NewWorker(), 0
	key := w.Key([]byte("key"))
	w.Enter()
	w.run(key, true, nil, func(s *shard.Shard) Status {
		runs++
		if runs == 2 { // The mover gets in before the command runs again.
			s.Unlock()
			f.cache.Flash.Tune(func(s *tier.Settings) { s.ItemAge, s.ItemSize = 0, 0 })
			f.cache.Flash.Step()
			s = f.cache.Shards.Lock(w.thread, key.Hash)
		}
		if it, _ := w.find(s, key); it.OnFlash() {
			w.fetcher.Want(it)
			return needFetch
		}
		return OK
	})
	w.Leave()
	f.spill()
	if runs != 2 || f.onFlash() != 1 {
		t.Errorf("the command ran %d times, and afterwards %d items could go to flash", runs, f.onFlash())
	}
}

func TestDeadDiskLeavesTheOtherInUseThroughManyLaps(t *testing.T) {
	f := newTiered(t, Config{Size: 2 * mb, MaxValueLen: 64 << 10}, 4*mb)
	f.closeFlash()
	var err error
	f.files, err = flash.Open(flash.Options{Files: []flash.File{{Path: "/flash", Size: 4 * mb}, {Path: "/second", Size: 4 * mb}}, FS: f.disk})
	f.must(err)
	f.cache.Flash.Attach(f.files)
	f.stream("early", 200, 30_000)
	f.disk.Intercept(func(op disktest.Op) error {
		if op.Path == "/flash" && op.Kind != disktest.OpRead {
			return syscall.EROFS
		}
		return nil
	})
	f.stream("lap", 300, 30_000)
	f.stream("late", 100, 30_000)
	f.expectValues("late", 100, 30_000)
	kept := 0
	for i := range 200 {
		if f.has(nth("early", i)) {
			kept++
		}
	}
	f.expect(kept > 50, "the disk that takes no writes has lost its items", kept)
	f.disk.Intercept(nil)
	f.stream("last", 200, 30_000)
	f.expectValues("last", 200, 30_000)
}

func TestTurnoverOfAFullFileIsNoEvictionAndItsMissesAreCounted(t *testing.T) {
	f := newTiered(t, Config{Size: 2 * mb, MaxValueLen: 64 << 10}, 2*mb)
	f.stream("key", 200, 30_000)
	f.keepUp() // The stubs of the dropped values are gone too.
	counters := &f.cache.Flash.Counters
	dropped := int64(f.total(counter.FlashDrops))
	f.expect(f.total(counter.Evictions) == 0 && dropped == 200-f.cache.Usage(false).Items && dropped > 50, "the wrong counter has grown", int(dropped))
	f.expect(f.get("never stored") == nil && counters.Misses.Load() == 0, "any miss counts")
	f.expect(f.get("key0") == nil && f.get("key1") == nil && f.get("key0") == nil && counters.Misses.Load() == 2, "each dropped key must count once", int(counters.Misses.Load()))
}

func TestItemsOnFlashAreListedInOneClass(t *testing.T) {
	f := newTiered(t, Config{Size: 2 * mb}, 8*mb)
	f.load("a key that is too long for the first class", 10, 1000)
	f.spill()
	f.set("k", nil)
	w := f.cache.NewWorker()
	w.Enter()
	defer w.Leave()
	listed := 0
	w.ScanClass(tier.ListedClass, func() bool { return true }, func(_ []byte, it *Item) {
		if it.Class == tier.ListedClass && it.Len == 1000 {
			listed++
		}
	})
	f.expect(listed == 10, "items are left out", listed)
}

func TestLiveBytesFollowDeletesBetweenScans(t *testing.T) {
	f := newTiered(t, Config{Size: 2 * mb}, 8*mb)
	for i := range 10 {
		f.set(nth("key", i), zeros(1000))
	}
	f.spill()
	before := f.cache.Stats(false).Flash.LiveBytes
	for i := range 5 {
		f.erase(nth("key", i), DeleteOp{})
	}
	after := f.cache.Stats(false).Flash.LiveBytes
	f.expect(before == 10*(1000+4+disk.HeaderLen) && after == before/2, "the bytes are wrong", int(before), int(after))
}

func TestOnlyEvictionsFromMemoryAreObserved(t *testing.T) {
	f := newTiered(t, Config{Size: 2 * mb, MaxValueLen: 64 << 10}, 2*mb)
	observed := 0
	f.cache.ObserveEvictions(func(slabs.Item, Seconds) { observed++ })
	f.stream("key", 150, 30_000)
	f.expect(observed == 0 && f.total(counter.FlashDrops) > 0, "flash's drops are observed", observed)
	f.load("burst", 100, 30_000)
	f.expect(observed > 0 && observed == int(f.total(counter.Evictions)), "evictions are missed", observed)
}
