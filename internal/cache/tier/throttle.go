package tier

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/warmcached/warmcached/internal/disk/flash"
)

const (
	// Stores wait no longer than this for one write,
	longestWrite = 250 * time.Millisecond
	// and no longer than this for a mover that is held up by anything else.
	longestWait = time.Second
	// slowPace is the time for a megabyte from which a disk is not worth waiting for.
	slowPace = 40 * time.Millisecond
)

// throttle has stores wait for the mover when memory is nearly used up, so that a burst
// costs no items. It lets them evict instead once the wait would be long, or in vain.
type throttle struct {
	tier *Tier

	writeBegan atomic.Pointer[time.Time] // nil between writes

	mu      sync.Mutex
	since   time.Time // when the first of the waiters came
	waiters map[flash.Waiter]struct{}
	timer   *time.Timer   // runs while there are waiters
	pace    time.Duration // a moving average
	useful  bool          // the mover is running, and has met its target since it last ran out of work
	slow    bool
}

func (t *throttle) admit(waiter flash.Waiter) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !t.useful || t.slow {
		return true
	}
	if len(t.waiters) == 0 {
		t.waiters, t.since, t.timer = map[flash.Waiter]struct{}{}, time.Now(), time.AfterFunc(longestWrite/4, t.check)
		nudge(t.tier.mover.wake) // Now that it is sure to see the waiter.
	}
	t.waiters[waiter] = struct{}{}
	t.tier.Counters.Waits.Add(1)
	return false
}

// change wakes the waiters after f, so that they ask again.
func (t *throttle) change(f func()) {
	t.mu.Lock()
	wasSlow := t.slow
	f()
	if t.timer != nil {
		t.timer.Stop()
	}
	waiters, stalled := t.waiters, t.slow && !wasSlow
	t.waiters = nil
	t.mu.Unlock()
	for waiter := range waiters {
		waiter.Wake()
	}
	if stalled {
		t.tier.Counters.Stalls.Add(1)
		t.tier.faults.warn("the disk cannot keep up with the stores, so values are evicted before they reach flash")
	}
}

// check ends a wait that has gone on for too long.
func (t *throttle) check() {
	began := t.writeBegan.Load()
	t.mu.Lock()
	waiting := len(t.waiters) > 0
	overdue := waiting && (time.Since(t.since) > longestWait || began != nil && time.Since(*began) > longestWrite)
	if waiting && !overdue {
		t.timer.Reset(longestWrite / 4)
	}
	t.mu.Unlock()
	if overdue {
		t.change(func() { t.slow = true })
	}
}

// timed runs a write, and returns how long it took.
func (t *throttle) timed(write func()) time.Duration {
	began := time.Now()
	t.writeBegan.Store(&began)
	defer t.writeBegan.Store(nil)
	write()
	return time.Since(began)
}

// moved follows a write. A slow one counts only while memory is nearly used up.
func (t *throttle) moved(bytes int, took time.Duration) {
	const megabyte = 1 << 20
	short := t.tier.Pool.Free() < t.tier.freeTarget()/2
	t.change(func() {
		pace := took * megabyte / time.Duration(max(bytes, megabyte))
		t.pace += (min(pace, 3*slowPace) - t.pace) / 4
		t.slow = short && t.pace > slowPace
	})
}

// open says that the mover has met its target.
func (t *throttle) open() { t.change(func() { t.useful, t.slow = true, false }) }

// close says that the mover can do no more.
func (t *throttle) close() { t.change(func() { t.useful = false }) }
