package warmcached

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/warmcached/warmcached/internal/cache/filetest"
)

// fixture is a cache with a clock that moves only when told to.
type fixture struct {
	*Cache
	path   string
	millis atomic.Int64
}

func must(t rapid.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func openFixture(t rapid.TB, path string, options Options) *fixture {
	f := &fixture{path: path}
	f.millis.Store(1_800_000_000_250)
	f.open(t, options)
	return f
}

func (f *fixture) open(t rapid.TB, options Options) {
	t.Helper()
	c, err := open(context.Background(), f.path, &options, openMode{now: func() time.Time { return time.UnixMilli(f.millis.Load()) }})
	must(t, err)
	f.Cache = c
}

func newFixture(t *testing.T, options Options) *fixture {
	f := openFixture(t, filepath.Join(filetest.Dir(t), "cache"), options)
	t.Cleanup(func() { must(t, f.Close()) })
	return f
}

func nth(n int) []byte { return fmt.Appendf(nil, "key%d", n) }

func valueOf(n, length int) []byte { return bytes.Repeat(nth(n), length)[:length] }

func (f *fixture) fill(t *testing.T, n, length int) {
	for i := range n {
		must(t, f.Set(nth(i), valueOf(i, length), time.Hour))
	}
}

func (f *fixture) expectFilled(t *testing.T, n, length int) {
	t.Helper()
	for i := range n {
		if value, ok := f.Get(nil, nth(i)); !ok || !bytes.Equal(value, valueOf(i, length)) {
			t.Fatalf("key %d has %d bytes, and found is %t", i, len(value), ok)
		}
	}
}

func TestBadInputHasItsError(t *testing.T) {
	f, dir := newFixture(t, Options{Size: 2 << 20, MaxValueSize: 1000}), filetest.Dir(t)
	foreign, small := filepath.Join(dir, "notes.txt"), filepath.Join(dir, "small")
	must(t, os.WriteFile(foreign, []byte("not a cache"), 0o600))
	must(t, openFixture(t, small, Options{Size: 2 << 20}).Close())
	opening := func(path string, options *Options) error {
		_, err := Open(path, options)
		return err
	}
	must(t, f.Set([]byte("key"), []byte("old"), 0))
	_, loadErr := f.GetOrLoad(nil, nil, 0, nil)
	for i, c := range []struct{ got, want error }{
		{f.Set(nil, nil, 0), ErrKey},
		{f.Add(make([]byte, 251), nil, 0), ErrKey},
		{loadErr, ErrKey},
		{f.Set([]byte("key"), make([]byte, 1001), 0), ErrTooLarge},
		{opening(f.path, nil), ErrInUse},
		{opening(foreign, nil), ErrForeign},
		{opening("", &Options{PersistDir: dir}), ErrForeign},
		{opening("", &Options{FlashPath: foreign, FlashSize: 64 << 20}), ErrForeign},
		{opening(filepath.Join(dir, "absent", "cache"), nil), os.ErrNotExist},
		{opening(filepath.Join(dir, "one"), &Options{FlashPath: filepath.Join(dir, "one"), FlashSize: 64 << 20}), ErrOptions},
		{opening("", &Options{Size: 512}), ErrOptions},
		{opening("", &Options{Size: 1 << 40}), ErrNoRoom},
		{opening("", &Options{Size: 2 << 20, MaxValueSize: 2 << 20}), ErrOptions},
		{opening(small, &Options{MaxValueSize: 2 << 20}), ErrOptions},
		{opening("", &Options{Checkpoint: time.Second}), ErrOptions},
		{opening("", &Options{FlashPath: filepath.Join(dir, "flash")}), ErrOptions},
	} {
		if !errors.Is(c.got, c.want) {
			t.Errorf("case %d: got %v, want %v", i, c.got, c.want)
		}
	}
	if _, ok := f.Get(nil, []byte("key")); ok {
		t.Error("a set that failed left the outdated value")
	}
	if text, _ := os.ReadFile(foreign); string(text) != "not a cache" {
		t.Error("the foreign file was changed")
	}
}

func TestLongestTTL(t *testing.T) {
	f := newFixture(t, Options{Size: 2 << 20})
	must(t, f.Set(nth(0), valueOf(0, 5), math.MaxInt64))
	f.millis.Add(50 * 365 * 24 * 3600_000)
	f.expectFilled(t, 1, 5)
}

func TestGetAndSetAllocateNothing(t *testing.T) {
	if underRace {
		t.Skip("the race detector has sync.Pool drop what it is given")
	}
	f := newFixture(t, Options{Size: 4 << 20})
	for _, length := range []int{100, 9000, 200_000} {
		key, value, dst, n := nth(0), make([]byte, length), make([]byte, length), 0
		allocations := testing.AllocsPerRun(500, func() {
			n++
			key[0], key[1] = byte(n), byte(n>>8)
			if f.Set(key, value, time.Hour) != nil {
				t.Fatal("the set failed")
			}
			if _, ok := f.Get(dst[:0], key); !ok {
				t.Fatal("the get missed")
			}
		})
		if allocations != 0 {
			t.Errorf("%v allocations for a value of %d bytes", allocations, length)
		}
	}
}

// A slice into the mapping would fault once that is gone.
func TestResultsOutlastTheCache(t *testing.T) {
	f := newFixture(t, Options{Size: 4 << 20})
	var results [][]byte
	for n, length := range []int{100, 9000, 200_000} {
		must(t, f.Set(nth(n), make([]byte, length), 0))
		value, _ := f.Get(nil, nth(n))
		results = append(append(results, value), f.GetMany(nil, [][]byte{nth(n)})...)
	}
	for key, value := range f.All() {
		results = append(results, key, value)
	}
	must(t, f.Close())
	if total := len(bytes.Join(results, nil)); total != 3*209_100+12 {
		t.Errorf("the results have %d bytes", total)
	}
}

func TestUseDuringAndAfterClose(t *testing.T) {
	dir, before := filetest.Dir(t), runtime.NumGoroutine()
	f := newFixture(t, Options{Size: 2 << 20, PersistDir: filepath.Join(dir, "saved"), Checkpoint: time.Hour, FlashPath: filepath.Join(dir, "flash"), FlashSize: 64 << 20})
	var started, users sync.WaitGroup
	for id := range 16 {
		started.Add(1)
		users.Go(func() {
			for n, err := 0, error(nil); !errors.Is(err, ErrClosed); n++ {
				key := (id + n) % 50
				err = f.Set(nth(key), valueOf(key, 1000*key), 0)
				if value, ok := f.Get(nil, nth(key/2)); ok && !bytes.Equal(value, valueOf(key/2, 1000*(key/2))) {
					t.Errorf("key %d has a wrong value", key/2)
				}
				f.Stats()
				if n == 20 {
					started.Done()
				}
			}
		})
	}
	started.Wait()
	users.Go(func() { _ = f.Close() })
	must(t, f.Close())
	users.Wait()
	for range f.All() {
		t.Error("a closed cache yields")
	}
	_, loadErr := f.GetOrLoad(nil, nth(1), 0, nil)
	if f.Delete(nth(1)) || f.Touch(nth(1), 0) || f.GetMany(nil, [][]byte{nth(1)})[0] != nil || !errors.Is(f.Clear(), ErrClosed) || !errors.Is(loadErr, ErrClosed) {
		t.Error("a closed cache answers")
	}
	for tries := 0; runtime.NumGoroutine() > before; tries++ { // One can have said that it is done, and not yet ended.
		if tries == 1000 {
			t.Fatalf("%d goroutines are left", runtime.NumGoroutine()-before)
		}
		time.Sleep(time.Millisecond)
	}
}

func TestIncrementsAddUp(t *testing.T) {
	f := newFixture(t, Options{Size: 2 << 20})
	var users sync.WaitGroup
	for range 8 {
		users.Go(func() {
			for n := range 2000 {
				if _, err := f.Increment(nth(n%100), 1, 0); err != nil {
					t.Error(err)
				}
			}
		})
	}
	users.Wait()
	for key, value := range f.All() {
		if string(value) != "160" {
			t.Errorf("%s is %q", key, value)
		}
	}
}

func TestConcurrentMissesLoadOnce(t *testing.T) {
	const callers = 20
	f := newFixture(t, Options{Size: 2 << 20})
	var calls atomic.Int32
	var users sync.WaitGroup
	for range callers {
		users.Go(func() {
			value, err := f.GetOrLoad(nil, nth(0), 0, func() ([]byte, error) {
				calls.Add(1)
				for f.Stats().Misses < callers {
					runtime.Gosched()
				}
				return []byte("loaded"), nil
			})
			if string(value) != "loaded" || err != nil {
				t.Errorf("got %q and %v", value, err)
			}
		})
	}
	users.Wait()
	if calls.Load() != 1 {
		t.Errorf("%d loads", calls.Load())
	}
}

func TestLoadThatIsOvertakenIsNotStored(t *testing.T) {
	f := newFixture(t, Options{Size: 2 << 20})
	for n, overtake := range []func([]byte){
		func(key []byte) { f.Delete(key) },
		func([]byte) { must(t, f.Clear()) },
		func(key []byte) { must(t, f.Set(key, nil, -1)) },
		func(key []byte) { must(t, f.Add(key, nil, -1)) },
		func(key []byte) { _, _ = f.Increment(key, 1, -1) },
	} {
		value, err := f.GetOrLoad(nil, nth(n), 0, func() ([]byte, error) {
			overtake(nth(n))
			return []byte("outdated"), nil
		})
		if _, stored := f.Get(nil, nth(n)); stored || string(value) != "outdated" || err != nil {
			t.Errorf("case %d: got %q and %v, and stored is %t", n, value, err, stored)
		}
	}
}

func TestFailedLoadIsTriedAgain(t *testing.T) {
	f, failure := newFixture(t, Options{Size: 2 << 20}), errors.New("the database is down")
	if _, err := f.GetOrLoad(nil, nth(0), 0, func() ([]byte, error) { return nil, failure }); !errors.Is(err, failure) {
		t.Errorf("got %v", err)
	}
	func() {
		defer func() { _ = recover() }()
		_, _ = f.GetOrLoad(nil, nth(0), 0, func() ([]byte, error) { panic("a bug") })
	}()
	if value, err := f.GetOrLoad(nil, nth(0), 0, func() ([]byte, error) { return []byte("back"), nil }); string(value) != "back" {
		t.Errorf("got %q and %v", value, err)
	}
}

func TestCacheOutlastsItsFile(t *testing.T) {
	dir := filetest.Dir(t)
	for _, c := range []struct {
		options Options
		items   int
	}{
		{Options{Size: 8 << 20, PersistDir: filepath.Join(dir, "saved")}, 200},
		{Options{Size: 8 << 20, FlashPath: filepath.Join(dir, "flash"), FlashSize: 64 << 20}, 1000},
	} {
		f := newFixture(t, c.options)
		f.fill(t, c.items, 20_000)
		must(t, f.Close())
		must(t, os.Remove(f.path))
		f.open(t, c.options)
		f.expectFilled(t, c.items, 20_000)
		if start, stats := f.Start(), f.Stats(); !start.Warm || stats.Items != int64(c.items) || stats.Hits != uint64(c.items) {
			t.Errorf("%+v, %+v", start, stats)
		}
	}
}

func TestRunWithoutTheFolderOutdatesIt(t *testing.T) {
	options := Options{Size: 2 << 20, PersistDir: filepath.Join(filetest.Dir(t), "saved")}
	f := newFixture(t, options)
	f.fill(t, 1, 10)
	must(t, f.Close())
	f.open(t, Options{})
	f.Delete(nth(0))
	must(t, f.Close())
	must(t, os.Remove(f.path))
	f.open(t, options)
	if _, ok := f.Get(nil, nth(0)); ok || f.Start().Warm || strings.TrimSpace(f.Start().Detail) == "" {
		t.Errorf("the deleted value is back: %+v", f.Start())
	}
}

func TestTouchOfAValueThatCannotBeRewritten(t *testing.T) {
	f := newFixture(t, Options{Size: 4 << 20, MaxValueSize: 2 << 20})
	must(t, f.Set(nth(0), make([]byte, 2<<20), 0))
	touched := f.Touch(nth(0), 2*time.Second)
	f.millis.Add(2000)
	if _, found := f.Get(nil, nth(0)); found || !touched {
		t.Errorf("touched is %t, and found after its TTL is %t", touched, found)
	}
}

func TestRefusedOpenKeepsTheSaveOnFlash(t *testing.T) {
	dir := filetest.Dir(t)
	options := Options{Size: 2 << 20, FlashPath: filepath.Join(dir, "flash"), FlashSize: 64 << 20}
	f := newFixture(t, options)
	f.fill(t, 1, 10)
	must(t, f.Close())
	must(t, os.WriteFile(f.path, []byte("not a cache"), 0o600))
	elsewhere := options
	elsewhere.PersistDir = filepath.Join(dir, "saved")
	if _, err := Open(f.path, &elsewhere); !errors.Is(err, ErrForeign) {
		t.Fatalf("got %v", err)
	}
	must(t, os.Remove(f.path))
	f.open(t, options)
	f.expectFilled(t, 1, 10)
}
