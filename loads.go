package warmcached

import (
	"context"
	"errors"
	"strings"
	"sync"
	"sync/atomic"
)

// loadTable lets the callers that miss on a key share one load, and keeps that load from
// undoing a change of the key. These rules hold:
//
//  1. A load is in the table before its loader is called.
//  2. A caller joins only a load that is in the table, and only such a load begins to store.
//  3. A load that has begun to store stays in the table until it has finished.
//  4. Every change of a key first calls invalidate, which returns when the key's load has left
//     the table.
//
// So a value that was loaded before a change is stored before that change or never, and no
// caller that comes after the change gets it.
type loadTable struct {
	size       atomic.Int64  // len(byKey), so that a write usually takes no lock
	closed     chan struct{} // closed under mu
	goroutines sync.WaitGroup

	mu      sync.Mutex // no other lock is taken while it is held
	byKey   map[string]*sharedLoad
	cancels map[*sharedLoad]context.CancelCauseFunc // of the loads on goroutines, invalidated ones too
}

// sharedLoad is one call of a loader, and the callers that wait for it.
type sharedLoad struct {
	key  string
	done chan struct{}

	// The result, to be read once done is closed. If all four are nil, the key had a value
	// after all, and each caller reads it from the cache.
	data       []byte // the value as it is stored
	value      any    // the *T of a Typed[T]
	err        error
	panicValue any

	// Guarded by loadTable.mu.
	waiters     int
	storing     bool
	starterLeft bool // the caller that started the load no longer waits
	panicTaken  bool
}

var errLoadPanicked = errors.New("warmcached: the loader panicked or ended its goroutine")

func newLoadTable() *loadTable {
	return &loadTable{
		closed:  make(chan struct{}),
		byKey:   make(map[string]*sharedLoad),
		cancels: make(map[*sharedLoad]context.CancelCauseFunc),
	}
}

// join adds a waiter to a key's load. If there was none, the caller is the starter of a new
// one: it must run the load and call finish, or have start do both.
func (t *loadTable) join(key []byte) (l *sharedLoad, starter bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	l, found := t.byKey[string(key)]
	if !found {
		l = &sharedLoad{key: string(key), done: make(chan struct{}), err: errLoadPanicked}
		t.byKey[l.key] = l
		t.size.Add(1)
	}
	l.waiters++
	return l, !found
}

// start runs a load on a new goroutine. Its context has the values of ctx, and is cancelled
// only when the last waiter leaves or the table is closed.
func (t *loadTable) start(ctx context.Context, l *sharedLoad, run func(context.Context)) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if isClosed(t.closed) {
		l.err = ErrClosed
		t.remove(l)
		close(l.done)
		return
	}
	ctx, t.cancels[l] = context.WithCancelCause(context.WithoutCancel(ctx))
	t.goroutines.Go(func() {
		defer t.finish(l)
		run(ctx)
	})
}

// wait returns a load's error once it has finished, or an error as soon as ctx ends or the
// table is closed. If the loader panicked, wait panics in one caller: the starter if that still
// waits, and otherwise the first to wake.
func (t *loadTable) wait(ctx context.Context, l *sharedLoad, starter bool) error {
	var err error
	select {
	case <-l.done:
	case <-ctx.Done():
		err = ctx.Err()
	case <-t.closed:
		err = ErrClosed
	}

	t.mu.Lock()
	defer t.mu.Unlock()
	l.waiters--
	l.starterLeft = l.starterLeft || starter
	if !isClosed(l.done) {
		if l.waiters == 0 && !l.storing {
			t.remove(l) // The next caller must not join a cancelled load.
			t.cancel(l, nil)
		}
		return err
	}
	if l.panicValue != nil && l.starterLeft && !l.panicTaken {
		l.panicTaken = true
		panic(l.panicValue)
	}
	return l.err
}

// beginStore reports whether a load may store its value. If so, changes of the key wait until
// finish is called.
func (t *loadTable) beginStore(l *sharedLoad) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	l.storing = t.byKey[l.key] == l
	return l.storing
}

// finish gives a load's result to its waiters.
func (t *loadTable) finish(l *sharedLoad) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.remove(l)
	t.cancel(l, nil)
	close(l.done)
}

// invalidate must be called before a key is changed, with no session locked. The key's load goes
// on for the callers that have joined it, but stores nothing more, and the next miss starts another.
func (t *loadTable) invalidate(key []byte) {
	if t.size.Load() == 0 {
		return
	}
	t.mu.Lock()
	l := t.byKey[string(key)]
	t.mu.Unlock()
	if l != nil {
		t.invalidateLoad(l)
	}
}

// invalidatePrefix is invalidate for every stored key that begins with prefix.
func (t *loadTable) invalidatePrefix(prefix []byte) {
	var matches []*sharedLoad
	t.mu.Lock()
	for key, l := range t.byKey {
		if strings.HasPrefix(key, string(prefix)) {
			matches = append(matches, l)
		}
	}
	t.mu.Unlock()
	for _, l := range matches {
		t.invalidateLoad(l)
	}
}

func (t *loadTable) invalidateLoad(l *sharedLoad) {
	t.mu.Lock()
	storing := l.storing
	if !storing {
		t.remove(l)
	}
	t.mu.Unlock()
	if storing {
		<-l.done
	}
}

// close cancels the loads on goroutines, and lets no more start. It does not wait for them.
func (t *loadTable) close() {
	t.mu.Lock()
	defer t.mu.Unlock()
	close(t.closed)
	for l := range t.cancels {
		t.cancel(l, ErrClosed)
	}
}

// remove takes a load out of the table, if it is still there. The caller holds mu.
func (t *loadTable) remove(l *sharedLoad) {
	if t.byKey[l.key] == l {
		delete(t.byKey, l.key)
		t.size.Add(-1)
	}
}

// cancel cancels a load's context, if it has one. The caller holds mu.
func (t *loadTable) cancel(l *sharedLoad, cause error) {
	if cancel := t.cancels[l]; cancel != nil {
		cancel(cause)
		delete(t.cancels, l)
	}
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}
