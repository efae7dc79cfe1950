//go:build crashpoints

package cache

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"os"
	"slices"
	"testing"

	"github.com/warmcached/warmcached/internal/cache/counter"
	"github.com/warmcached/warmcached/internal/cache/room"
	"github.com/warmcached/warmcached/internal/text/progress"
	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// scenario is one kind of change. It starts from a few items of each layout.
type scenario struct {
	name        string
	size        int64
	setup       func(*fixture)
	command     func(*fixture)
	shows       counter.ID // if set, the command must raise it
	atomic      bool
	noEvictions bool
	exposed     bool // run it also on shards that have not had the pass
}

func storing(key string, mode Mode, size int) func(*fixture) {
	return func(f *fixture) {
		f.expect(f.store(key, StoreOp{Mode: mode, ClientFlags: 9, Expiry: f.in(500)}, noise(99, size)) == OK, "not stored")
	}
}

// storingUntil stores new keys until something has happened. The last eviction may have left room for a few.
func storingUntil(size int, happened func(*fixture) bool) func(*fixture) {
	return func(f *fixture) {
		for i := 0; !happened(f); i++ {
			if i == 20 {
				f.t.Fatal("the scenario misses its point")
			}
			storing(nth("new", i), Set, size)(f)
		}
	}
}

func evicted(f *fixture) bool { return f.total(counter.Evictions) > 0 }

func erasing(key string, op DeleteOp) func(*fixture) { return func(f *fixture) { f.erase(key, op) } }

func resizing(size int64) func(*fixture) { return func(f *fixture) { f.must(f.cache.Resize(size)) } }

// whilePinned runs a command while a client is being sent the large item.
func whilePinned(command func(*fixture)) func(*fixture) {
	return func(f *fixture) {
		item := f.hold("large0")
		f.expect(item.Pin.Held(), "not pinned")
		command(f)
		f.letGo(item)
	}
}

func crawl(f *fixture) {
	f.has("number") // The crawler leaves a shard alone until it has been opened.
	f.cache.Crawler.Crawl(context.Background())
}

func flushAndCrawl(f *fixture) {
	f.flushAll()
	crawl(f)
}

// fillCache leaves no page free, and half of the items with a hit to spend.
func fillCache(f *fixture) {
	for i := 0; f.total(counter.Evictions) == 0; i++ {
		f.set(nth("fill", i), noise(uint64(i), 3000))
		f.get(nth("fill", i&^1))
	}
}

// thin leaves every third of n items.
func thin(n, size int) func(*fixture) {
	return func(f *fixture) {
		f.load("fill", n, size)
		for i := range n {
			if i%3 != 0 {
				f.erase(nth("fill", i), DeleteOp{})
			}
		}
	}
}

func crowdIndex(f *fixture) {
	for i := 0; !f.cache.Shards.All()[0].Index.Crowded(); i++ {
		f.set(nth("fill", i), nil)
	}
}

func thinIndex(f *fixture) {
	crowdIndex(f)
	f.set("more", nil)
	for i := range f.cache.Shards.All()[0].Index.Len() - 200 {
		f.erase(nth("fill", i), DeleteOp{})
	}
}

// fillIndexPage stores keys with like hashes, until the index has no room for more.
func fillIndexPage(f *fixture) {
	index := f.cache.Shards.All()[0].Index
	keys := f.inSlices(5000, 400)
	for n := 1; len(index.Pages()) < 2 || index.MakeRoom(f.worker.Key([]byte(keys[0])).Hash); n++ {
		f.set(keys[n], nil)
	}
}

// fillBuckets fills the one pair of buckets that some keys can be in.
func fillBuckets(f *fixture) {
	for _, key := range f.inOneBucket(16) {
		f.set(key, nil)
	}
}

func fillWithoutEvicting(f *fixture) {
	for _, size := range []int{3000, 900} {
		f.fillUntilRefused(nth("fill", size), size)
	}
}

// evictFetched stores values after misses, until the policy is about to adapt.
func evictFetched(f *fixture) {
	for i := 0; f.total(counter.Evictions) < 38; i++ {
		f.use(nth("fetched", i), 3000)
	}
	f.hit("fetched", 20)
}

func overfillForHalf(f *fixture) {
	f.load("heavy", 9, 950_000)
}

// occupyEnd puts pages of every kind past the first 2 MiB.
func occupyEnd(f *fixture) {
	f.flushAll()
	f.set("ballast", make([]byte, mb))
	f.set("ballast", make([]byte, mb))
	s, file := f.cache.Shards.All()[0], f.cache.file
	var taken []mmapstore.PageID
	for file.FreePages() > 27 {
		page, _ := file.Take()
		taken = append(taken, page)
	}
	last := len(taken) - 1
	f.with(func(w *Worker) { s.Visit(w.thread, func() { s.Index.Move(s.Index.Pages()[0], taken[last]) }) })
	stock(f)
	file.Return(taken[:last]...)
	f.erase("ballast", DeleteOp{})
}

// favourTheChild stores more for a second shard than there will be room to copy.
func favourTheChild(f *fixture) {
	for n := range 8 {
		f.set(f.keyIn(1, nth("heavy", n)), noise(uint64(n), mb))
	}
}

func stock(f *fixture) {
	f.loadExpiring("small", 6, 900, 100)
	f.load("chained", 2, 9000)
	f.load("large", 2, 75_000)
	f.set("number", fmt.Appendf(nil, "%-900d", 99)) // A page of tiny chunks would add thousands of stores.
}

var scenarios = []scenario{
	{name: "set", command: storing("new", Set, 900), exposed: true},
	{name: "set in a new page", command: storing("new", Set, 2000), exposed: true},
	{name: "replace", command: storing("small2", Replace, 900), exposed: true},
	{name: "append", command: storing("small2", Append, 5000), exposed: true},
	{name: "set chained", command: storing("new", Set, 110_000), exposed: true},
	{name: "replace chained", command: storing("large0", Set, 9000), exposed: true},
	{name: "prepend chained", command: storing("large0", Prepend, 40_000), exposed: true},
	{name: "incr", exposed: true, shows: counter.IncrHits, command: func(f *fixture) {
		f.with(func(w *Worker) { w.Arithmetic(w.Key([]byte("number")), &ArithmeticOp{Delta: 1}, new(Item)) })
	}},
	{name: "touch", exposed: true, shows: counter.TouchHits, command: func(f *fixture) { f.fetch("small1", GetOp{Touch: true, Expiry: f.in(7)}) }},
	{name: "bump", exposed: true, command: func(f *fixture) { f.cache.Policy.SetKind(lru.Flat); f.get("small1") }},
	{name: "delete", command: erasing("small3", DeleteOp{}), shows: counter.ItemsDeleted, exposed: true},
	{name: "delete chained", command: erasing("large1", DeleteOp{}), shows: counter.ItemsDeleted, exposed: true},
	{name: "invalidate", command: erasing("large1", DeleteOp{Invalidate: true}), shows: counter.ItemsReplaced, exposed: true},
	{name: "delete by prefix", command: func(f *fixture) { f.deletePrefix("small"); f.deletePrefix("large") }, shows: counter.ItemsDeleted, exposed: true},
	{name: "flush", command: flushAndCrawl, shows: counter.ItemsFlushed, atomic: true, exposed: true},
	{name: "flush with a pin", command: whilePinned(flushAndCrawl), shows: counter.ItemsFlushed, atomic: true, exposed: true},
	{name: "replace with a pin", command: whilePinned(storing("large0", Set, 900)), exposed: true},
	{name: "expiry", shows: counter.CrawlerReclaimed, exposed: true, command: func(f *fixture) {
		f.unix.Add(200)
		crawl(f)
	}},
	{name: "eviction", setup: fillCache, command: storingUntil(3000, evicted), shows: counter.Evictions, exposed: true},
	{name: "eviction for pages", setup: fillCache, command: storingUntil(70_000, evicted), shows: counter.Evictions, exposed: true},
	{name: "page move", setup: thin(90, 3000), shows: counter.ItemsMoved, exposed: true, command: crawl},
	{name: "part move", setup: thin(30, 9000), shows: counter.PartsMoved, exposed: true, command: crawl},
	{name: "index growth", setup: crowdIndex, exposed: true, command: func(f *fixture) {
		f.set("more", nil)
		f.expect(len(f.cache.Shards.All()[0].Index.Pages()) == 2, "the index did not grow")
	}},
	{name: "index shrink", setup: thinIndex, exposed: true, command: func(f *fixture) {
		s := f.cache.Shards.All()[0]
		f.with(func(w *Worker) { s.Visit(w.thread, func() { room.ShrinkIndex(s) }) })
		f.expect(len(s.Index.Pages()) == 1, "the index did not shrink")
	}},
	{name: "index growth by several pages", size: 8 * mb, setup: fillIndexPage, exposed: true, command: func(f *fixture) {
		f.set(f.inSlices(1, 400)[0], nil)
		f.expect(len(f.cache.Shards.All()[0].Index.Pages()) > 2, "the index grew by too little")
	}},
	{name: "eviction for a slot", setup: fillBuckets, shows: counter.Evictions, exposed: true, command: func(f *fixture) {
		f.set(f.inOneBucket(17)[16], nil)
	}},
	{name: "update from the reserve", noEvictions: true, setup: fillWithoutEvicting, shows: counter.PagesMoved, exposed: true, command: storing("small2", Replace, 896)},
	{name: "large update from the reserve", noEvictions: true, size: 8 * mb, setup: fillWithoutEvicting, exposed: true, command: storing("large0", Replace, 74_996)},
	{name: "learning from misses", setup: evictFetched, exposed: true, command: func(f *fixture) {
		before := f.cache.Policy.Learned()
		storingUntil(20_000, func(f *fixture) bool { return f.cache.Policy.Learned() != before })(f)
	}},
	{name: "merge called off", noEvictions: true, size: 16 * mb, setup: overfillForHalf, atomic: true, command: func(f *fixture) {
		f.expect(f.cache.Resize(8*mb) != nil && f.cache.Size() == 16*mb, "it shrank")
	}},
	{name: "grow", command: resizing(3 * mb), atomic: true},
	{name: "shrink", size: 4 * mb, setup: occupyEnd, command: resizing(2 * mb), shows: counter.PartsMoved, atomic: true, exposed: true},
	{name: "shrink with evictions", size: 2*mb + 2*mmapstore.PageSize, setup: fillCache, command: resizing(2 * mb), shows: counter.Evictions},
	{name: "split", size: 15 * mb, command: resizing(16 * mb), atomic: true},
	{name: "split called off", size: 15 * mb, setup: favourTheChild, atomic: true, command: func(f *fixture) {
		resizing(16 * mb)(f)
		f.expect(len(f.cache.Shards.All()) == 1, "the split went through")
	}},
	{name: "merge", size: 16 * mb, command: resizing(8 * mb), atomic: true},
}

// play records a scenario, and leaves its file closed.
func (s *scenario) play(t *testing.T, exposed bool) (*fixture, *storeLog, *oracle) {
	f := looseFixture(t, Config{Size: cmp.Or(s.size, 2*mb), NoEvictions: s.noEvictions})
	stock(f)
	if s.setup != nil {
		s.setup(f)
	}
	want := &oracle{before: f.contents(), evicted: map[string]bool{}, atomic: s.atomic}
	if exposed {
		f.restart()
	}
	f.cache.Room.Observe(func(it slabs.Item, _ Seconds) { want.evicted[string(it.Key())] = true })
	f.cache.ResetCounters()
	log := f.record(f.cache.file, func() { s.command(f) })
	f.expect(s.shows == 0 || f.total(s.shows) > 0, "the scenario misses its point")
	want.after = f.contents()
	f.must(f.cache.Abandon())
	f.config.NoEvictions = false              // Or the probe finds no room.
	f.config.Size, f.config.Offline = 0, true // Open it at whichever size it has.
	return f, log, want
}

// tryPoints returns how many points it tried.
func (f *fixture) tryPoints(log *storeLog, limit int, want *oracle) (points int) {
	f.t.Helper()
	for k, image := range log.images(limit) {
		if err := f.survives(image, want); err != nil || f.t.Failed() {
			f.t.Fatalf("killed before store %d of %d: %v", k, len(log.stores), err)
		}
		points++
	}
	return points
}

func TestEveryCrashPoint(t *testing.T) {
	var inCommands, inRecovery int
	for _, s := range scenarios {
		run := func(t *testing.T, exposed bool) {
			f, log, want := s.play(t, exposed)
			inCommands += f.tryPoints(log, commandPoints, want)
			for _, image := range log.images(recoveries) {
				inRecovery += f.tryPoints(f.recordStart(image), recoveryPoints, want)
			}
			t.Logf("%d stores", len(log.stores))
		}
		t.Run(s.name, func(t *testing.T) { run(t, false) })
		if s.exposed {
			t.Run(s.name+" before the pass", func(t *testing.T) { run(t, true) })
		}
	}
	t.Logf("%d crash points in commands, and %d in recovery", inCommands, inRecovery)
}

// replacement records the replacing of a small item, and finds its two commits.
func replacement(t *testing.T, exposed bool) (f *fixture, log *storeLog, want *oracle, link, unlink int) {
	s := scenario{command: storing("small2", Replace, 900)}
	f, log, want = s.play(t, exposed)
	link = slices.IndexFunc(log.stores, loggedStore.flipsLinked)
	unlink = link + 1 + slices.IndexFunc(log.stores[link+1:], loggedStore.flipsLinked)
	f.expect(0 <= link && link < unlink, "the commits are not in the log", link, unlink)
	return f, log, want, link, unlink
}

func TestCrashAtEveryStoreOfThePass(t *testing.T) {
	for _, exposed := range []bool{false, true} {
		f, log, want, link, _ := replacement(t, exposed)
		for k, image := range log.images(math.MaxInt) {
			if k == link+1 { // Both items are linked.
				t.Logf("%d crash points", f.tryPoints(f.recordStart(image), math.MaxInt, want))
			}
		}
	}
}

func TestHarnessNoticesSwappedCommits(t *testing.T) {
	f, log, want, link, unlink := replacement(t, false)
	log.stores[link], log.stores[unlink] = log.stores[unlink], log.stores[link]
	for k, image := range log.images(math.MaxInt) {
		if err := f.survives(image, want); (err != nil) != (link < k && k <= unlink) {
			t.Errorf("with stores %d and %d swapped, point %d gives: %v", link, unlink, k, err)
		}
	}
}

func TestHarnessNoticesAnUnseenStore(t *testing.T) {
	f, log, _, link, _ := replacement(t, false)
	final := f.image()
	f.must(log.explains(final))
	log.stores = slices.Delete(log.stores, link, link+1)
	f.expect(log.explains(final) != nil, "the log passes without its commit")
}

// Two kills in a row must not tear both copies of the superblock.
func TestCrashTwiceInTheSuperblock(t *testing.T) {
	f := looseFixture(t, Config{Size: 2 * mb})
	stock(f)
	want := &oracle{before: f.contents(), after: f.contents()}
	points := 0
	for _, image := range f.record(f.cache.file, func() { f.must(f.cache.Close()) }).images(math.MaxInt) {
		points += f.tryPoints(f.recordStart(image), math.MaxInt, want)
	}
	t.Logf("%d crash points", points)
}

func TestCrashInCreation(t *testing.T) {
	f := looseFixture(t, Config{Size: 16 * mb})
	f.must(f.cache.Close())
	t.Logf("%d crash points", f.tryPoints(f.recordStart(nil), math.MaxInt, &oracle{}))
}

// A kill while an untrusted file is being emptied must not bring its items back.
func TestCrashInColdStart(t *testing.T) {
	f := looseFixture(t, Config{Size: 2 * mb, BootID: mmapstore.BootID{1}})
	stock(f)
	f.must(f.cache.Abandon())
	image := f.image()
	f.config.BootID = mmapstore.BootID{}
	t.Logf("%d crash points", f.tryPoints(f.recordStart(image), math.MaxInt, &oracle{}))
}

// The copy counts only once it is renamed, so its own stores need no order: what
// matters is the old file meanwhile, and the new one straight after.
func TestCrashInRebuild(t *testing.T) {
	var halfBuilt []byte
	f := looseFixture(t, Config{Size: 2 * mb})
	stock(f)
	want := &oracle{before: f.contents(), after: f.contents()}
	f.restart()
	f.must(os.Link(f.config.Path, f.config.Path+".old"))
	old, renamed := f.cache, f.config.Path
	old.config.Factor = 2
	old.config.Progress = func(progress.Stage, int64, int64) { halfBuilt, _ = os.ReadFile(renamed + rebuildSuffix) }
	log := f.record(old.file, func() {
		next, err := conform(old, true)
		f.must(err)
		f.must(next.Abandon())
	})
	f.expect(halfBuilt != nil, "the copy had the old file's name before it was whole")
	f.config.Factor = 2
	f.must(f.survives(f.image(), want))
	for _, image := range log.images(math.MaxInt) {
		f.must(os.Remove(renamed))
		f.must(os.Link(renamed+".old", renamed))
		f.must(os.WriteFile(renamed+rebuildSuffix, halfBuilt, 0o600))
		f.must(f.survives(image, want))
		_, err := os.Stat(renamed + rebuildSuffix)
		f.expect(os.IsNotExist(err), "the copy is left behind")
	}
	t.Logf("%d crash points", len(log.stores)+2)
}
