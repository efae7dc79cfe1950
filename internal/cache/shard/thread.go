package shard

import (
	"sync"
	"sync/atomic"

	"github.com/warmcached/warmcached/internal/cache/clock"
	"github.com/warmcached/warmcached/internal/cache/counter"
)

// Thread is the private state of one user of the shards: its reading of the clock, and its
// counts. It may touch the file only between Enter and Leave.
type Thread struct {
	mu      sync.Mutex
	threads *Threads
	ticket  uint64 // see Observer
	Time    clock.Reading
	Counts  counter.Counts
}

// Enter gives the caller the use of the thread, and reads the clock for all that it does
// up to Leave. Keep that time short: stats and shrinking wait for it.
func (t *Thread) Enter() {
	t.mu.Lock()
	t.Time = t.threads.Clock.Read()
}

// EnterPrefetching is Enter, but first calls prefetch, whose loads then overlap the reading
// of the clock.
func (t *Thread) EnterPrefetching(prefetch func()) {
	t.mu.Lock()
	prefetch()
	t.Time = t.threads.Clock.Read()
}

// Leave ends the use of the thread.
func (t *Thread) Leave() { t.mu.Unlock() }

// Do runs f between Enter and Leave.
func (t *Thread) Do(f func()) {
	t.Enter()
	defer t.Leave()
	f()
}

// Threads is all the threads of a cache. It is safe for concurrent use, by callers that
// have not entered one.
type Threads struct {
	Clock *clock.Clock
	// Serving is set when a client is served, and cleared by background work, to see whether any is.
	Serving atomic.Bool

	mu  sync.Mutex
	all []*Thread
}

// New returns a thread, which lasts as long as the cache.
func (ts *Threads) New() *Thread {
	t := &Thread{threads: ts}
	ts.mu.Lock()
	defer ts.mu.Unlock()
	ts.all = append(ts.all, t)
	return t
}

// each visits the threads, each at a moment when it is not in use.
func (ts *Threads) each(visit func(*Thread)) {
	ts.mu.Lock()
	all := ts.all
	ts.mu.Unlock()
	for _, t := range all {
		t.mu.Lock()
		visit(t)
		t.mu.Unlock()
	}
}

// Wait returns once every use of a thread that began before it has ended.
func (ts *Threads) Wait() { ts.each(func(*Thread) {}) }

// Counts sums the threads' counts.
func (ts *Threads) Counts() *counter.Counts {
	sum := new(counter.Counts)
	ts.each(func(t *Thread) { sum.Merge(&t.Counts) })
	return sum
}

// ResetCounts zeroes the counts.
func (ts *Threads) ResetCounts() { ts.each(func(t *Thread) { t.Counts = counter.Counts{} }) }
