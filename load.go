package warmcached

import (
	"errors"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/warmcached/warmcached/internal/cache"
)

// GetOrLoad is Get, but on a miss it calls load and stores what that returns. Callers that miss
// on the same key meanwhile wait for that one call, and share its value or its error.
//
// A value that cannot be stored is still returned. Nor is it stored if the key was written, deleted
// or cleared during the call, since it may be out of date.
func (c *Cache) GetOrLoad(dst, key []byte, ttl time.Duration, load func() ([]byte, error)) ([]byte, error) {
	if value, ok := c.Get(dst, key); ok {
		return value, nil
	}
	// A bad key or a closed cache is an error, not a miss.
	if err := c.change(key, 0, func(*session, cache.Key) cache.Status { return cache.OK }); err != nil {
		return dst, err
	}
	l, first := c.loads.join(key)
	if first {
		c.runLoad(l, key, ttl, load)
	}
	<-l.done
	return append(dst, l.value...), l.err
}

var errLoadPanicked = errors.New("warmcached: the load of another caller panicked")

func (c *Cache) runLoad(l *pendingLoad, key []byte, ttl time.Duration, load func() ([]byte, error)) {
	defer c.loads.finish(key, l)
	// The last load may have ended between the miss and the start of this one.
	value, _, ok := c.get(nil, key, &cache.GetOp{Uncounted: true})
	if ok {
		l.value, l.err = value, nil
		return
	}
	value, l.err = load()
	if l.err != nil {
		return
	}
	l.value = slices.Clone(value) // The others read it after this caller has returned.
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.outdated {
		_ = c.add(key, value, ttl) // The caller has its value all the same.
	}
}

// pendingLoad is one call of a loader.
type pendingLoad struct {
	done  chan struct{}
	value []byte
	err   error

	mu       sync.Mutex // held while the value is stored
	outdated bool
}

func (l *pendingLoad) cancel() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.outdated = true
}

// loads is the calls of loaders that are under way, by key.
type loads struct {
	count   atomic.Int64 // len(pending), so that a write usually takes no lock
	mu      sync.Mutex
	pending map[string]*pendingLoad
}

// join returns the key's load, and whether the caller is to run it.
func (ls *loads) join(key []byte) (l *pendingLoad, first bool) {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	if l = ls.pending[string(key)]; l != nil {
		return l, false
	}
	if ls.pending == nil {
		ls.pending = make(map[string]*pendingLoad)
	}
	l = &pendingLoad{done: make(chan struct{}), err: errLoadPanicked}
	ls.pending[string(key)] = l
	ls.count.Add(1)
	return l, true
}

func (ls *loads) finish(key []byte, l *pendingLoad) {
	ls.remove(key, l)
	close(l.done)
}

func (ls *loads) remove(key []byte, l *pendingLoad) {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	if ls.pending[string(key)] == l {
		delete(ls.pending, string(key))
		ls.count.Add(-1)
	}
}

// cancel must precede a change of the key. Its load then stores nothing, or has done so already,
// and the next miss starts another.
func (ls *loads) cancel(key []byte) {
	if ls.count.Load() == 0 {
		return
	}
	ls.mu.Lock()
	l := ls.pending[string(key)]
	ls.mu.Unlock()
	if l != nil {
		l.cancel()
		ls.remove(key, l)
	}
}

func (ls *loads) cancelAll() {
	ls.mu.Lock()
	keys := slices.Collect(maps.Keys(ls.pending))
	ls.mu.Unlock()
	for _, key := range keys {
		ls.cancel([]byte(key))
	}
}
