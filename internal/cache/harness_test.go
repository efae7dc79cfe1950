package cache

import (
	"bytes"
	"encoding/binary"
	"flag"
	"math/rand/v2"
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/warmcached/warmcached/internal/cache/counter"
	"github.com/warmcached/warmcached/internal/cache/filetest"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/recovery"
)

const mb = 1 << 20

// fixture is a cache on a file, with a clock that moves only when told to.
type fixture struct {
	t      rapid.TB
	config Config
	unix   atomic.Int64
	wakes  atomic.Int64
	cache  *Cache
	worker *Worker

	opened func() // if set, follows each later open
	logged int    // stores that have been recorded
}

// newFixture opens a cache, and ends the test with the validator.
func newFixture(t testing.TB, config Config) *fixture {
	f := looseFixture(t, config)
	t.Cleanup(f.closeAndValidate)
	return f
}

// looseFixture opens a cache that the test closes itself.
func looseFixture(t testing.TB, config Config) *fixture {
	config.Path = filepath.Join(filetest.Dir(t), "cache")
	return openFixture(t, config)
}

func openFixture(t rapid.TB, config Config) *fixture {
	f := &fixture{t: t, config: config}
	f.unix.Store(1_800_000_000)
	f.config.Clock = func() time.Time { return time.Unix(f.unix.Load(), 0) }
	f.config.Seed = 42
	f.open()
	return f
}

func (f *fixture) must(err error) {
	if err != nil {
		f.t.Helper()
		f.t.Fatal(err)
	}
}

func (f *fixture) open() {
	f.t.Helper()
	c, err := Open(f.config)
	f.must(err)
	f.cache, f.worker = c, c.NewWorker()
	if f.opened != nil {
		f.opened()
	}
}

func (f *fixture) restart() { f.must(f.cache.Close()); f.open() }
func (f *fixture) crash()   { f.must(f.cache.Abandon()); f.open() }

// closeAndValidate fails unless the books balance and the file has no fault.
func (f *fixture) closeAndValidate() {
	f.t.Helper()
	usage, counts := f.cache.Usage(false), f.cache.Counters()
	var gone uint64
	for id := counter.ItemsReplaced; id <= counter.Evictions; id++ {
		gone += counts.Total(id)
	}
	if in := uint64(usage.Inherited) + counts.Total(counter.ItemsStored); in != uint64(usage.Items)+gone {
		f.t.Errorf("%d items came, but %d are present and %d went", in, usage.Items, gone)
	}
	if f.cache.Pins.Bytes() != 0 {
		f.t.Errorf("%d bytes are still pinned", f.cache.Pins.Bytes())
	}
	if report := f.cache.Shards.Recovery.Report(); report.Damage != 0 {
		f.t.Errorf("the running cache found damage: %+v", report)
	}
	used := usage.FreePages + int(usage.IndexBytes/mmapstore.PageSize)
	for _, class := range usage.Classes {
		used += class.Pages
	}
	if want := dataPages(f.cache.file); used != want {
		f.t.Errorf("%d pages are accounted for, of %d", used, want)
	}
	f.must(f.cache.Close())
	f.checkFile()
}

// checkFile fails unless the closed file has no fault.
func (f *fixture) checkFile() {
	f.t.Helper()
	file, err := mmapstore.Open(f.config.Path, mmapstore.Options{ReadOnly: true})
	f.must(err)
	defer func() { f.must(file.Close()) }()
	_, err = recovery.Check(file, recovery.Options{OnFault: func(fault recovery.Fault) { f.t.Errorf("fault: %+v", fault) }})
	f.must(err)
}

func dataPages(file *mmapstore.File) (n int) {
	for page := range file.Pages() {
		if !page.IsMeta() {
			n++
		}
	}
	return n
}

// with runs commands on the fixture's worker.
func (f *fixture) with(commands func(w *Worker)) {
	f.worker.Enter()
	defer f.worker.Leave()
	commands(f.worker)
}

func (f *fixture) store(key string, op StoreOp, value []byte) (status Status) {
	f.with(func(w *Worker) { status = w.Store(w.Key([]byte(key)), &op, value, new(Item)) })
	return status
}

func (f *fixture) set(key string, value []byte) {
	if status := f.store(key, StoreOp{}, value); status != OK {
		f.t.Helper() // Only now: it costs more than the store.
		f.t.Fatalf("set %s of %d bytes: status %d", key, len(value), status)
	}
}

// fetch returns a copy of an item, or nil.
func (f *fixture) fetch(key string, op GetOp) (item *Item) {
	f.with(func(w *Worker) { item = fetch(w, key, op) })
	return item
}

func fetch(w *Worker, key string, op GetOp) *Item {
	item := new(Item)
	if w.Get(w.Key([]byte(key)), &op, item) != OK {
		return nil
	}
	item.Value = bytes.Clone(item.Value)
	if item.Pin.Held() {
		item.Value = bytes.Join(item.Pieces, nil)
		w.Unpin(item.Pin)
	}
	return item
}

// use reads a key, and stores it on a miss.
func (f *fixture) use(key string, size int) (hit bool) {
	hit = f.look(key, GetOp{})
	if !hit {
		f.set(key, zeros(size))
	}
	return hit
}

// look is fetch for a caller that does not want the value.
func (f *fixture) look(key string, op GetOp) (found bool) {
	op.NoValue = true
	f.with(func(w *Worker) { found = w.Get(w.Key([]byte(key)), &op, new(Item)) == OK })
	return found
}

func (f *fixture) get(key string) *Item { return f.fetch(key, GetOp{}) }

// has looks for a key without counting as a use of it.
func (f *fixture) has(key string) bool { return f.look(key, GetOp{NoBump: true}) }

// seedRapid makes a property test repeat, unless -rapid.seed and -rapid.checks say otherwise.
func seedRapid(t *testing.T) {
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.checks": modelRuns} {
		if f := flag.Lookup(name); f.Value.String() == f.DefValue {
			if err := flag.Set(name, value); err != nil {
				t.Fatal(err)
			}
		}
	}
}

// noise returns n bytes that depend on the seed alone.
func noise(seed uint64, n int) []byte {
	b, source := make([]byte, n+8), rand.NewPCG(seed, 0)
	for i := 0; i < n; i += 8 {
		binary.LittleEndian.PutUint64(b[i:], source.Uint64())
	}
	return b[:n:n]
}

var zeroBytes = make([]byte, mb)

// zeros returns a value that must not be changed, and so costs nothing to make.
func zeros(n int) []byte {
	if n > len(zeroBytes) {
		return make([]byte, n)
	}
	return zeroBytes[:n:n]
}
