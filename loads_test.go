package warmcached

import (
	"context"
	"errors"
	"math/rand/v2"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/warmcached/warmcached/internal/cache"
)

// The last waiter may leave while the value is being stored. A change must still wait for that.
func TestChangeWaitsForALoadThatIsStoring(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		table := newLoadTable()
		l, _ := table.join([]byte("key"))
		ctx, cancel := context.WithCancel(t.Context())
		cancel()
		if !table.beginStore(l) || !errors.Is(table.wait(ctx, l, true), context.Canceled) {
			t.Fatal("the load may not store, or its caller may not leave")
		}
		var returned atomic.Int32
		for _, invalidate := range []func([]byte){table.invalidate, table.invalidate, table.invalidatePrefix} {
			go func() {
				invalidate([]byte("key"))
				returned.Add(1)
			}()
			synctest.Wait()
		}
		if returned.Load() != 0 {
			t.Error("a change went ahead of the store")
		}
		table.finish(l)
	})
}

// A delete has called invalidate, a load then starts and finds the old value, and the delete
// takes effect. A caller that joins the load now must not get that value.
func TestValueFoundByALoadIsNotShared(t *testing.T) {
	f := newFixture(t, Options{Size: 2 << 20})
	must(t, f.Set([]byte("key"), []byte("1"), 0))
	l, _ := f.loads.join([]byte("key"))
	typed := NewTyped[int](f.Cache, nil)
	typed.runLoad(t.Context(), l, 0, returning(2))
	must(t, f.delete([]byte("key"), cache.DeleteOp{}))
	late := call(typed, "key", 0)
	f.waitForWaiters(t, "key", 2)
	f.loads.finish(l)
	late.load(3, nil)
	if got := receive(t, late.result); got.value != 3 || f.Stats().Loads != 1 {
		t.Errorf("got %+v after %d loads", got, f.Stats().Loads)
	}
}

// record is a row of a database that is cached. Writers raise its version, and then tell the cache.
type record struct {
	key       string
	writing   sync.Mutex
	version   atomic.Int64
	published atomic.Int64 // the latest version that the cache has been told of
}

type versioned struct {
	Key     string
	Version int64
}

func (r *record) write(typed *Typed[versioned], random *rand.Rand) (err error) {
	r.writing.Lock()
	defer r.writing.Unlock()
	version := r.version.Add(1)
	switch random.IntN(6) {
	case 0:
		err = typed.Set(r.key, versioned{r.key, version}, 0)
	case 1:
		err = typed.Set(r.key, versioned{r.key, version}, -1)
	case 2:
		err = typed.cache.Clear()
	case 3:
		_, err = typed.cache.DeletePrefix([]byte(r.key))
	default:
		_, err = typed.Delete(r.key)
	}
	r.published.Store(version)
	return err
}

// read calls GetOrLoad, and may hang up at a random moment.
func (r *record) read(typed *Typed[versioned], random *rand.Rand) error {
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	loadTurns, patientTurns := random.IntN(4), random.IntN(8)
	if patientTurns < 4 {
		go func() {
			yield(patientTurns)
			cancel()
		}()
	}
	oldest := r.published.Load()
	got, err := typed.GetOrLoad(ctx, r.key, 0, func(ctx context.Context) (versioned, error) {
		value := versioned{r.key, r.version.Load()}
		yield(loadTurns)
		return value, ctx.Err()
	})
	switch {
	case errors.Is(err, context.Canceled) && ctx.Err() != nil:
		return nil
	case err == nil && (got.Key != r.key || got.Version < oldest):
		return errors.New("got an outdated value, or another key's")
	}
	return err
}

func yield(turns int) {
	for range turns {
		runtime.Gosched()
	}
}

func TestConcurrentCallersNeverGetAnOutdatedValue(t *testing.T) {
	const users, callsEach = 8, 1000
	before := runtime.NumGoroutine()
	f := newFixture(t, Options{Size: 2 << 20})
	typed, long := NewTyped[versioned](f.Cache, nil), strings.Repeat("k", 300)
	records := []*record{{key: "short"}, {key: long + "1"}, {key: long + "2"}}
	var busy, running sync.WaitGroup
	busy.Add(users)
	for seed := range uint64(users) {
		running.Go(func() {
			enough := sync.OnceFunc(busy.Done)
			defer enough()
			random := rand.New(rand.NewPCG(seed, 0))
			var err error
			for n := 0; err == nil; n++ {
				if r := records[random.IntN(len(records))]; random.IntN(4) == 0 {
					err = r.write(typed, random)
				} else {
					err = r.read(typed, random)
				}
				if n == callsEach {
					enough()
				}
			}
			if !errors.Is(err, ErrClosed) {
				t.Error(err)
			}
		})
	}
	busy.Wait()
	stats := f.Stats()
	must(t, f.Close())
	running.Wait()
	if stats.Hits == 0 || stats.LoadErrors == 0 || stats.Loads == stats.LoadErrors {
		t.Errorf("the run lacks hits, loads or cancelled loads: %+v", stats)
	}
	waitUntil(t, "no goroutine is left", func() bool { return runtime.NumGoroutine() <= before })
}
