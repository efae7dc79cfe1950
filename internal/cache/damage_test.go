package cache

import (
	"bytes"
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/recovery"
)

const blockSize = 4 << 10

// span is a stretch of the file.
type span struct{ off, n int }

type region struct {
	name  string
	spans []span
}

// regions divides the parts of a file that are in use by what they hold.
func regions(file *mmapstore.File) []region {
	var tables, headers, controls, index, chunks []span
	for page := range file.Pages() {
		at := int(page.Offset())
		switch owner, _ := file.Owner(page); {
		case page.IsMeta():
			n := 8 * int(min(file.Pages()-page, blockSize/8))
			tables = append(tables, span{at + 2<<10, n / 2}, span{at + 4<<10, n}, span{at + 28<<10, n})
		case owner.Kind == mmapstore.IndexPage:
			index = append(index, span{at, mmapstore.PageSize})
		case owner.Kind != mmapstore.FreePage:
			chunks = append(chunks, span{at, mmapstore.PageSize})
		}
	}
	for id := range mmapstore.ShardID(file.Superblock().Shards) {
		at := int(id.Header(mmapstore.ControlSection))
		headers = append(headers, span{at, int(mmapstore.SectionsEnd)})
		controls = append(controls, span{at + int(mmapstore.IndexSection), 12})
	}
	return []region{
		{"first superblock", []span{{0, 512}}}, {"second superblock", []span{{28<<10 - 512, 512}}},
		{"page tables", tables}, {"shard headers", headers}, {"index counts", controls},
		{"index", index}, {"chunks", chunks}, {"anywhere", []span{{0, int(file.Size())}}},
	}
}

func (r region) pick(rng *rand.Rand) int {
	s := r.spans[rng.IntN(len(r.spans))]
	return s.off + rng.IntN(s.n)
}

// spoil returns a copy of the image with flipped bits and blank blocks in r.
func (r region) spoil(image []byte, rng *rand.Rand, flips, blanks int) []byte {
	image = slices.Clone(image)
	for range flips {
		image[r.pick(rng)] ^= 1 << rng.IntN(8)
	}
	for range blanks {
		clear(image[r.pick(rng)/blockSize*blockSize:][:blockSize])
	}
	return image
}

// stopped is a way for a run to end.
type stopped struct {
	name string
	stop func(*fixture)
}

var stops = []stopped{
	{"closed", func(f *fixture) { f.must(f.cache.Close()) }},
	{"crashed before the pass", func(f *fixture) {
		f.restart()
		f.keys()
		f.must(f.cache.Abandon())
	}},
}

// closeMended fails unless the pass leaves a file without a fault.
func (f *fixture) closeMended() {
	f.t.Helper()
	f.cache.Verify()
	f.must(f.cache.Close())
	f.checkFile()
}

// ledger knows the one value that each key may have. A miss is always allowed,
// but once a client has been told of it, it must stay one.
type ledger struct {
	*fixture
	rng    *rand.Rand
	values map[string][]byte
}

func (l *ledger) verify(key string) {
	got := l.get(key)
	if got == nil {
		delete(l.values, key)
	} else if want, ok := l.values[key]; !ok || !bytes.Equal(got.Value, want) {
		l.t.Fatalf("%s has a wrong value of %d bytes; it should exist: %t", key, got.Len, ok)
	}
}

func (l *ledger) work(commands int) {
	l.t.Helper()
	for range commands {
		key := nth("key", l.rng.IntN(5000))
		switch n := l.rng.IntN(100); {
		case n < 35:
			l.verify(key)
		case n < 45:
			l.erase(key, DeleteOp{})
			delete(l.values, key)
		case n < 50:
			if l.store(key, StoreOp{Mode: Append}, []byte("more")) == OK {
				l.values[key] = append(slices.Clip(l.values[key]), "more"...)
			}
		default:
			size := []int{20, 20, 20, 20, 300, 300, 300, 1000, 1000, 6000}[n%10]
			if l.rng.IntN(200) == 0 {
				size = 70_000
			}
			l.values[key] = noise(l.rng.Uint64(), size)
			l.set(key, l.values[key])
		}
	}
}

// upkeep does one of the things that move items about, or nothing.
func (l *ledger) upkeep() {
	switch l.rng.IntN(8) {
	case 0:
		l.cache.Crawler.Crawl(context.Background())
	case 1:
		l.cache.Policy.SetKind(lru.Flat)
		l.work(300)
	case 2:
		l.must(l.cache.Resize(16 * mb))
		l.must(l.cache.Resize(l.config.Size))
	case 3:
		l.with(func(w *Worker) { _ = w.Reassign(-1, 2) }) // Damage can leave it no page to move.
	case 4:
		l.cache.Usage(true)
		l.keys()
	}
}

func TestDamageNeverGivesAWrongValue(t *testing.T) {
	t.Parallel()
	for _, end := range stops {
		f := looseFixture(t, Config{Size: 2 * mb})
		first := ledger{f, rand.New(rand.NewPCG(1, 1)), map[string][]byte{}}
		first.work(20_000)
		places := regions(f.cache.file)
		end.stop(f)
		image := f.image()
		for _, place := range places {
			t.Run(end.name+"/"+place.name, func(t *testing.T) {
				f.t = t
				for seed := range uint64(damageSeeds) {
					l := ledger{f, rand.New(rand.NewPCG(seed, 2)), maps.Clone(first.values)}
					f.overwrite(place.spoil(image, l.rng, []int{1, 10, 200}[seed%3], int(seed/3%2)))
					f.open()
					for range 3 {
						l.work(l.rng.IntN(800))
						l.upkeep()
						f.crash()
					}
					f.cache.Verify()
					for n := range 5000 {
						l.verify(nth("key", n))
					}
					f.closeMended()
				}
			})
		}
	}
}

func TestDamageCostsFewItems(t *testing.T) {
	t.Parallel()
	const items = 150_000
	for _, end := range stops {
		f := looseFixture(t, Config{Size: 32 * mb})
		f.load("key", items, 100)
		places := regions(f.cache.file)
		end.stop(f)
		image, worst, where := f.image(), items, ""
		for _, place := range places {
			for seed := range uint64(damageSeeds+11) / 12 {
				rng := rand.New(rand.NewPCG(seed, 3))
				f.overwrite(place.spoil(image, rng, place.flipsOf(200), 1))
				f.open()
				f.load("new", 2000, 100) // Every shard serves before it has the pass.
				f.cache.Crawler.Crawl(t.Context())
				f.cache.Verify()
				if kept := int(f.cache.Usage(false).Items) - 2000; kept < worst {
					worst, where = kept, fmt.Sprint(place.name, ", seed ", seed)
				}
				f.closeMended()
			}
		}
		t.Logf("%s: kept %.2f%% at worst (%s)", end.name, 100*float64(worst)/items, where)
		if worst < items*97/100 {
			t.Fail()
		}
	}
}

// flipsOf scales the flips down for a region of a few bytes, so that they do not
// all amount to the same.
func (r region) flipsOf(flips int) int { return min(flips, r.spans[0].n) }

// One flipped bit in a count must not have the index shrink or grow by it.
func TestWrongIndexCountLosesNothing(t *testing.T) {
	t.Parallel()
	const items = 1<<15 + 100
	f := looseFixture(t, Config{Size: 8 * mb})
	f.load("key", items, 10)
	f.must(f.cache.Close())
	image := f.image()
	image[mmapstore.ShardID(0).Header(mmapstore.IndexSection)+9] ^= 0x80
	f.overwrite(image)
	f.open()
	f.has("key0")
	f.cache.Crawler.Crawl(t.Context())
	f.cache.Verify()
	f.expect(f.present("key", items) == items, "items were lost", f.present("key", items))
	f.closeMended()
}

// A client is told that an item is gone because its entry is damaged. The item
// must stay gone even if the directory is damaged next.
func TestItemReportedGoneStaysGone(t *testing.T) {
	t.Parallel()
	f := looseFixture(t, Config{Size: 2 * mb})
	f.load("key", 1000, 10)
	index := f.cache.Shards.All()[0].Index.Pages()[0].Offset()
	spoil := func(change func(image []byte)) {
		f.must(f.cache.Abandon())
		image := f.image()
		change(image)
		f.overwrite(image)
		f.open()
	}
	spoil(func(image []byte) { clear(image[index:][:blockSize]) })
	want := f.contents()
	f.expect(len(want) < 950, "the damage went unnoticed", len(want))
	spoil(func(image []byte) {
		image[mmapstore.ShardID(0).Header(mmapstore.IndexSection)+5] ^= 1
		image[mmapstore.ShardID(0).Header(mmapstore.ControlSection)+4] ^= 1
	})
	f.expectContents(want)
	f.closeMended()
}

func TestTruncationKeepsWhatIsLeft(t *testing.T) {
	t.Parallel()
	const items = 90_000
	f := looseFixture(t, Config{Size: 32 * mb})
	f.load("key", items, 300)
	want := f.contents()
	f.must(f.cache.Close())
	image := f.image()
	for _, length := range []int{len(image) - 1, 24*mb + 1234, 16 * mb, 5 * mb, 20_000} {
		f.overwrite(image[:length])
		f.open()
		f.expect(f.cache.Start().Reason == "truncated", "the start does not say why")
		got := f.contents()
		for key, item := range got {
			f.expect(item == want[key], "a wrong value", length)
		}
		t.Logf("%d of %d bytes: %d of %d items", length, len(image), len(got), len(want))
		f.expect(len(got) >= (length-mb)/400, "too few items are left", length, len(got))
		f.load("new", 100, 50_000)
		f.closeMended()
	}
}

func TestPowerLossStartsColdAndRepairSalvages(t *testing.T) {
	t.Parallel()
	f := looseFixture(t, Config{Size: 2 * mb, BootID: mmapstore.BootID{1}})
	written, rng := map[string]bool{}, rand.New(rand.NewPCG(4, 4))
	var ages [][]byte
	for range 3 {
		for range 1500 {
			key, value := nth("key", rng.IntN(1500)), noise(rng.Uint64(), []int{50, 50, 400, 400, 900, 5000}[rng.IntN(6)])
			if rng.IntN(150) == 0 {
				value = noise(rng.Uint64(), 70_000)
			}
			f.set(key, value)
			written[key+string(value)] = true
		}
		ages = append(ages, f.image())
	}
	f.must(f.cache.Abandon())
	f.config.BootID = mmapstore.BootID{2}
	for range damageSeeds {
		var mixed []byte
		for off := 0; off < 2*mb; off += blockSize {
			mixed = append(mixed, ages[rng.IntN(len(ages))][off:off+blockSize]...)
		}
		f.overwrite(mixed)
		f.expectCold("power_loss")

		f.overwrite(mixed)
		file, err := mmapstore.Open(f.config.Path, mmapstore.Options{BootID: f.config.BootID})
		f.must(err)
		report, err := recovery.Repair(file, recovery.Options{})
		f.must(err)
		f.must(file.Close())
		f.open()
		keys := f.keys()
		f.expect(len(keys) > 100 && len(keys) == int(report.Items), "too little was salvaged", len(keys), int(report.Items))
		for _, key := range keys {
			f.expect(written[key+string(f.get(key).Value)], "a value that was never written")
		}
		f.closeAndValidate()
	}
}

// expectCold opens the file, finds it empty for a reason, and closes it.
func (f *fixture) expectCold(reason string) {
	f.t.Helper()
	f.open()
	if start := f.cache.Start(); start.Kind != StartCold || start.Reason != reason || len(f.keys()) > 0 {
		f.t.Fatalf("%d items after %+v, want none for %s", len(f.keys()), start, reason)
	}
	f.closeAndValidate()
}

func FuzzOpen(f *testing.F) {
	seed := looseFixture(f, Config{Size: 2 * mb})
	(&ledger{seed, rand.New(rand.NewPCG(5, 5)), map[string][]byte{}}).work(600)
	want, places := seed.contents(), regions(seed.cache.file)
	seed.must(seed.cache.Abandon())
	image := seed.image()
	f.Add([]byte{}, uint32(0))
	f.Add([]byte{0, 0, 0, 16, 9, 1, 0, 0, 16, 9}, uint32(0))
	f.Add([]byte{2, 1, 0, 4, 7, 3, 0, 4, 128, 255, 6, 0, 0, 9, 1}, uint32(mb))
	// Each five bytes of edits name a region, a span, a place in it, and a new byte.
	f.Fuzz(func(t *testing.T, edits []byte, cut uint32) {
		seed.t = t
		spoilt := slices.Clone(image)
		for ; len(edits) >= 5; edits = edits[5:] {
			spans := places[int(edits[0])%len(places)].spans
			s := spans[int(edits[1])%len(spans)]
			spoilt[s.off+(int(edits[2])<<8|int(edits[3]))%s.n] = edits[4]
		}
		spoilt = spoilt[:len(spoilt)-int(cut)%len(spoilt)]
		seed.overwrite(spoilt)
		if file, err := mmapstore.Open(seed.config.Path, mmapstore.Options{ReadOnly: true}); err == nil {
			_, _ = recovery.Check(file, recovery.Options{}) // It may refuse, but must return.
			seed.must(file.Close())
		}
		c, err := Open(seed.config)
		if err != nil {
			seed.expect(refused(err) && bytes.Equal(seed.image(), spoilt), "not a clean refusal: "+err.Error())
			return
		}
		seed.cache, seed.worker = c, c.NewWorker()
		for key, item := range seed.contents() {
			seed.expect(item == want[key], "a wrong value")
		}
		seed.load("new", 60, 40_000)
		seed.closeMended()
	})
}
