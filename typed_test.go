package warmcached

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net/http"
	"runtime"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"
)

// outcome is what a loader returns, or a caller of GetOrLoad gets.
type outcome[T any] struct {
	value    T
	err      error
	panicked any
}

// caller is a call of GetOrLoad on a goroutine. Its loader, if that is called, runs what it is sent.
type caller[T any] struct {
	hangUp  context.CancelFunc
	loading chan context.Context
	answer  chan func() (T, error)
	result  chan outcome[T]
}

func call[T any](typed *Typed[T], key string, ttl time.Duration) *caller[T] {
	ctx, cancel := context.WithCancel(context.Background())
	c := &caller[T]{cancel, make(chan context.Context, 1), make(chan func() (T, error), 1), make(chan outcome[T], 1)}
	go func() {
		var got outcome[T]
		defer func() {
			got.panicked = recover()
			c.result <- got
		}()
		got.value, got.err = typed.GetOrLoad(ctx, key, ttl, func(ctx context.Context) (T, error) {
			c.loading <- ctx
			return (<-c.answer)()
		})
	}()
	return c
}

func (c *caller[T]) load(value T, err error) { c.answer <- func() (T, error) { return value, err } }

const patience = time.Minute

func receive[T any](t rapid.TB, from <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-from:
	case <-time.After(patience):
		t.Fatal("nothing came")
	}
	return value
}

func waitUntil(t rapid.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(20 * time.Microsecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// waitForWaiters returns a key's load, once so many callers have joined it.
func (f *fixture) waitForWaiters(t rapid.TB, key string, n int) (l *sharedLoad) {
	t.Helper()
	waitUntil(t, fmt.Sprintf("%d callers wait", n), func() bool {
		f.loads.mu.Lock()
		defer f.loads.mu.Unlock()
		l = f.loads.byKey[string(storedKey(key))]
		return l != nil && l.waiters == n
	})
	return l
}

// callTogether has n callers share a load, which the first has started.
func callTogether[T any](t *testing.T, f *fixture, key string, n int) (callers []*caller[T]) {
	for i := range n {
		callers = append(callers, call(NewTyped[T](f.Cache, nil), key, 0))
		f.waitForWaiters(t, key, i+1)
	}
	return callers
}

func returning[T any](value T) func(context.Context) (T, error) {
	return func(context.Context) (T, error) { return value, nil }
}

func TestLoadHasTheValuesOfItsContextButNoDeadline(t *testing.T) {
	type traceKey struct{}
	typed := NewTyped[string](newFixture(t, Options{Size: 2 << 20}).Cache, nil)
	ctx, cancel := context.WithTimeout(context.WithValue(t.Context(), traceKey{}, "trace"), time.Hour)
	defer cancel()
	got, err := typed.GetOrLoad(ctx, "key", 0, func(ctx context.Context) (string, error) {
		_, hasDeadline := ctx.Deadline()
		return fmt.Sprint(ctx.Value(traceKey{}), " ", hasDeadline), nil
	})
	if got != "trace false" || err != nil {
		t.Errorf("got %q and %v", got, err)
	}
}

func TestEndedContextStartsNoLoad(t *testing.T) {
	f := newFixture(t, Options{Size: 2 << 20})
	ctx, cancel := context.WithDeadline(t.Context(), time.Time{})
	defer cancel()
	_, err := NewTyped[int](f.Cache, nil).GetOrLoad(ctx, "key", 0, returning(1))
	f.loads.goroutines.Wait()
	if !errors.Is(err, context.DeadlineExceeded) || f.Stats().Loads != 0 {
		t.Errorf("got %v and %+v", err, f.Stats())
	}
}

func TestCallersGetCopies(t *testing.T) {
	callers := callTogether[[]int](t, newFixture(t, Options{Size: 2 << 20}), "key", 3)
	callers[0].load([]int{7}, nil)
	for i, c := range callers {
		got := receive(t, c.result)
		if got.value[0] != 7 {
			t.Errorf("caller %d sees another's change", i)
		}
		got.value[0]++
	}
}

func TestPanicReachesOneCaller(t *testing.T) {
	f := newFixture(t, Options{Size: 2 << 20})
	for hungUp := range 5 {
		callers := callTogether[int](t, f, "key", 4)
		l := f.waitForWaiters(t, "key", 4)
		for _, c := range callers[:hungUp] {
			c.hangUp()
			receive(t, c.result)
		}
		callers[0].answer <- func() (int, error) { panic(http.ErrAbortHandler) }
		receive(t, l.done)
		panics := 0
		for i, c := range callers[hungUp:] {
			got := receive(t, c.result)
			if got.panicked == any(http.ErrAbortHandler) && (hungUp > 0 || i == 0) {
				panics++
			} else if !errors.Is(got.err, errLoadPanicked) {
				t.Errorf("after %d hung up, caller %d got %+v", hungUp, i, got)
			}
		}
		if want := min(1, len(callers)-hungUp); panics != want {
			t.Errorf("after %d hung up, %d panicked", hungUp, panics)
		}
	}
	if stats := f.Stats(); stats.Loads != 5 || stats.LoadErrors != 5 {
		t.Errorf("%+v", stats)
	}
}

func TestRuntimeErrorShowsTheLoadersStack(t *testing.T) {
	c := callTogether[int](t, newFixture(t, Options{Size: 2 << 20}), "key", 1)[0]
	var none []int
	c.answer <- func() (int, error) { return none[0], nil }
	err, _ := receive(t, c.result).panicked.(error)
	if _, ok := errors.AsType[runtime.Error](err); !ok || !strings.Contains(err.Error(), t.Name()) {
		t.Errorf("the panic is %v", err)
	}
}

func TestLoaderThatEndsItsGoroutine(t *testing.T) {
	c := callTogether[int](t, newFixture(t, Options{Size: 2 << 20}), "key", 1)[0]
	c.answer <- func() (int, error) { runtime.Goexit(); return 0, nil }
	if got := receive(t, c.result); !errors.Is(got.err, errLoadPanicked) {
		t.Errorf("got %+v", got)
	}
}

func TestCloseCancelsLoadsAndWaitsForThem(t *testing.T) {
	f := newFixture(t, Options{Size: 2 << 20})
	typed := NewTyped[int](f.Cache, nil)
	var callers []*caller[int]
	var contexts []context.Context
	for range 2 { // The first is invalidated, and so no longer in the table.
		must(t, f.Clear())
		c := call(typed, "key", 0)
		callers, contexts = append(callers, c), append(contexts, receive(t, c.loading))
	}
	closed := make(chan error, 1)
	go func() { closed <- f.Close() }()
	for i, c := range callers {
		receive(t, contexts[i].Done())
		if got := receive(t, c.result); !errors.Is(got.err, ErrClosed) {
			t.Errorf("caller %d got %+v", i, got)
		}
	}
	next, err := OpenContext(t.Context(), f.path, nil) // Slow loaders do not delay the next process.
	must(t, err)
	must(t, next.Close())
	if len(closed) != 0 {
		t.Error("Close returned before the loaders")
	}
	for _, c := range callers {
		c.load(0, context.Canceled)
	}
	must(t, receive(t, closed))

	_, _, getErr := typed.Get("key")
	_, deleteErr := typed.Delete("key")
	_, loadErr := typed.GetOrLoad(t.Context(), "key", 0, nil)
	l, _ := f.loads.join([]byte("key")) // as a caller that missed just before Close
	f.loads.start(t.Context(), l, func(context.Context) { t.Error("a load started after Close") })
	receive(t, l.done)
	for i, err := range []error{getErr, deleteErr, loadErr, typed.Set("key", 1, 0), l.err} {
		if !errors.Is(err, ErrClosed) {
			t.Errorf("call %d after Close: %v", i, err)
		}
	}
}

func TestValueThatCannotBeStoredIsReturnedAndCounted(t *testing.T) {
	f := newFixture(t, Options{Size: 2 << 20, MaxValueSize: 5})
	for _, value := range []float64{1234567, math.Inf(1)} { // too large, and not JSON
		callers := callTogether[float64](t, f, "key", 3)
		callers[0].load(value, nil)
		for _, c := range callers {
			if got := receive(t, c.result); got != (outcome[float64]{value: value}) {
				t.Errorf("got %+v, want %v", got, value)
			}
		}

		typed := NewTyped[float64](f.Cache, nil)
		must(t, typed.Set("key", 1, 0))
		err := typed.Set("key", value, 0)
		if _, found, _ := typed.Get("key"); found || err == nil {
			t.Errorf("a Set of %v returned %v, and the old value is found: %t", value, err, found)
		}
	}
	_, err := f.GetOrLoad(nil, nth(0), 0, func() ([]byte, error) { return make([]byte, 6), nil })
	must(t, err)
	if stats := f.Stats(); stats.Loads != 3 || stats.LoadErrors != 0 || stats.LoadsNotStored != 3 {
		t.Errorf("%+v", stats)
	}
}

func TestValueOfAnOldTypeIsLoadedAgain(t *testing.T) {
	type page struct{ Title string }
	f := newFixture(t, Options{Size: 2 << 20})
	typed := NewTyped[page](f.Cache, nil)
	old := []string{``, `null`, `"text"`, `{"Title":7}`, `{"Name":"renamed"}`, `{"Title":"cut`, `{"Title":"one"}{}`}
	for _, data := range old {
		must(t, f.Set([]byte("key"), []byte(data), 0))
		if value, found, err := typed.Get("key"); found || err != nil || value != (page{}) {
			t.Errorf("%s gives %+v, %t and %v", data, value, found, err)
		}
		for range 2 {
			value, err := typed.GetOrLoad(t.Context(), "key", 0, returning(page{"new"}))
			if value.Title != "new" || err != nil {
				t.Errorf("after %s: got %+v and %v", data, value, err)
			}
		}
	}
	if stats, n := f.Stats(), uint64(len(old)); stats.Loads != n || stats.Hits != n || stats.Misses != 2*n {
		t.Errorf("%+v", stats)
	}
}

func TestCallersOfOtherTypesShareOnlyWhatDecodes(t *testing.T) {
	f := newFixture(t, Options{Size: 2 << 20})
	number := callTogether[int](t, f, "key", 1)[0]
	text, raw := call(NewTyped[string](f.Cache, nil), "key", 0), make(chan []byte)
	go func() {
		data, _ := f.GetOrLoad(nil, []byte("key"), 0, nil)
		raw <- data
	}()
	f.waitForWaiters(t, "key", 3)
	number.load(7, nil)
	text.load("seven", nil)
	if n, s, data := receive(t, number.result), receive(t, text.result), receive(t, raw); n.value != 7 || s.value != "seven" || string(data) != "7" {
		t.Errorf("got %+v, %+v and %q", n, s, data)
	}
}
