package inspect

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/ctl/dump"
	"github.com/warmcached/warmcached/mmapstore"
)

var (
	now        = time.Unix(1_800_000_000, 0)
	topOptions = TopOptions{Delimiter: []byte(":"), Depth: 1, Limit: 3}
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newCache(t *testing.T, size int64) *cache.Cache {
	c, err := cache.Open(cache.Config{Path: filepath.Join(t.TempDir(), "cache"), Size: size, Seed: 1, Clock: func() time.Time { return now }})
	check(t, err)
	return c
}

func set(w *cache.Worker, key string, value []byte, ttl int64) {
	w.Enter()
	defer w.Leave()
	w.Store(w.Key([]byte(key)), &cache.StoreOp{Expiry: w.Time().Expiry(ttl)}, value, new(cache.Item))
}

// churn stores items whose value is their key over and over, so each proves itself.
func churn(w *cache.Worker, random *rand.Rand, n int) {
	for range n {
		key, repeats := fmt.Sprintf("k%d:", random.IntN(20_000)), random.IntN(40)
		if random.IntN(200) == 0 {
			repeats = random.IntN(20_000)
		}
		set(w, key, []byte(strings.Repeat(key, repeats)), random.Int64N(3)*100)
	}
}

func filled(t *testing.T, size int64) (path string) {
	c := newCache(t, size)
	churn(c.NewWorker(), rand.New(rand.NewPCG(1, 1)), 10_000)
	path = c.Path()
	check(t, c.Close())
	return path
}

// readEverything asks every question, and returns how many items proved themselves.
func readEverything(t *testing.T, f *File) (items int64) {
	var copied dump.Item
	for it := range f.coldestFirst {
		if it.Copy(&copied) {
			items++
			if len(bytes.ReplaceAll(copied.Value, copied.Key, nil)) > 0 {
				t.Fatalf("%q has a value that was never stored: %.60q", copied.Key, copied.Value)
			}
		}
	}
	f.Survey(f.NewSlabCollector(), f.NewMapCollector(), NewTopCollector(topOptions))
	f.Info(0)
	f.Index()
	queued, err := f.Queued(QueueFilter{})
	check(t, err)
	for it := range queued {
		it.Meta()
	}
	for id := range mmapstore.PageID(8) {
		_, err := f.Page(id)
		check(t, err)
	}
	return items
}

func TestTheFiguresAgree(t *testing.T) {
	t.Parallel()
	check(t, Read(filled(t, 130<<20), Options{Now: now.Add(150 * time.Second)}, func(f *File) error {
		classes, pages, prefixes := f.NewSlabCollector(), f.NewMapCollector(), NewTopCollector(topOptions)
		f.Survey(classes, pages, prefixes)
		slabs, top := classes.Result(false), prefixes.Result()
		findings, err := f.Check(func(fault Fault) { t.Error(fault) })
		var file, mapped, mappedPages int64
		for _, p := range slabs.Memory.Portions() {
			file += p.Bytes
			if p.Bytes <= 0 {
				t.Errorf("%+v", p)
			}
		}
		for _, cell := range pages.Result().Cells {
			mapped, mappedPages = mapped+cell.ItemBytes, mappedPages+cell.Pages
		}
		for name, pair := range map[string][2]int64{
			"portions":      {file, 130 << 20},
			"slab bytes":    {slabs.Memory.ItemBytes, findings.ItemBytes},
			"map bytes":     {mapped, findings.ItemBytes},
			"map pages":     {mappedPages, f.Info(0).Pages},
			"top items":     {top.Items, findings.Items},
			"index entries": {f.Index().Entries, findings.Items + findings.ExpiredItems},
			"counted items": {f.Info(0).Items, readEverything(t, f)},
		} {
			if pair[0] != pair[1] {
				t.Errorf("%s: %d and %d", name, pair[0], pair[1])
			}
		}
		return err
	}))
}

func TestAHeavyPrefixOutlastsAnyNumberOfLightOnes(t *testing.T) {
	t.Parallel()
	const light, heavy = maxPrefixes + 5000, 1000
	c := newCache(t, 16<<20)
	w, path := c.NewWorker(), c.Path()
	for i := range light {
		set(w, fmt.Sprint(i, ":"), nil, 0)
		if i < heavy {
			set(w, fmt.Sprint("heavy:", i), nil, 0)
		}
	}
	check(t, c.Close())
	check(t, Read(path, Options{Now: now}, func(f *File) error {
		collector := NewTopCollector(topOptions)
		f.Survey(collector)
		top := collector.Result()
		if first := top.Prefixes[0]; top.PrefixesExact || first.Prefix != "heavy:" || first.Items != heavy || top.OtherPrefixes.Items != light-2 {
			t.Errorf("got %+v and %+v", top.Prefixes, top.OtherPrefixes)
		}
		return nil
	}))
}

func TestDamageHidesWhatARepairWouldDrop(t *testing.T) {
	t.Parallel()
	path := filled(t, 4<<20)
	whole, err := os.ReadFile(path)
	check(t, err)
	for seed := range uint64(20) {
		random, b := rand.New(rand.NewPCG(seed, 2)), bytes.Clone(whole)
		for range 200 { // As many in the headers as anywhere else. The first superblock is spared.
			b[512+random.IntN(len(b)-512)] ^= 1 << random.IntN(8)
			b[512+random.IntN(mmapstore.PageSize-512)] ^= 1 << random.IntN(8)
		}
		check(t, os.WriteFile(path, b, 0o600))
		check(t, Read(path, Options{Now: now}, func(f *File) error {
			findings, err := f.Check(func(Fault) {}) // Looking for keys must be safe too.
			if items := readEverything(t, f); items != findings.Items || items == 0 || findings.Verdict != Damaged {
				t.Errorf("seed %d: read %d items, and the check found %+v", seed, items, findings)
			}
			return err
		}))
	}
}

func TestALiveViewShowsOnlyStoredValues(t *testing.T) {
	t.Parallel()
	c := newCache(t, 2<<20)
	w, random := c.NewWorker(), rand.New(rand.NewPCG(3, 3))
	churn(w, random, 5000)
	var (
		stop    atomic.Bool
		writing sync.WaitGroup
		items   int64
	)
	writing.Go(func() {
		for !stop.Load() {
			churn(w, random, 10)
		}
	})
	defer func() {
		stop.Store(true)
		writing.Wait()
		check(t, c.Close())
	}()
	for range 20 {
		check(t, Read(c.Path(), Options{Now: now, Live: true}, func(f *File) error {
			items += readEverything(t, f)
			return nil
		}))
	}
	if items == 0 {
		t.Error("no item was read")
	}
}

func TestALiveViewOutlastsTheFileShrinking(t *testing.T) {
	t.Parallel()
	path := filled(t, 4<<20)
	err := Read(path, Options{Now: now, Unlocked: true}, func(f *File) error {
		for range f.items {
			check(t, os.Truncate(path, mmapstore.PageSize))
		}
		return nil
	})
	if err == nil || !strings.Contains(err.Error(), "shrank") {
		t.Errorf("got %v", err)
	}
}

func TestItemsHaveAPendingPeriod(t *testing.T) {
	c := newCache(t, 8<<20)
	set(c.NewWorker(), "key", nil, 0)
	c.MaxStale.Begin(time.Second)
	path := c.Path()
	check(t, c.Abandon())
	for later, want := range []int{1, 0} {
		items := 0
		check(t, Read(path, Options{Now: now.Add(time.Duration(later) * time.Second)}, func(f *File) error {
			for it := range f.coldestFirst {
				if !it.Expired() {
					items++
				}
			}
			return nil
		}))
		if items != want {
			t.Errorf("a dump after %d s would have %d items, want %d", later, items, want)
		}
	}
}
