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
	// slowPace is the time per megabyte above which stores do not wait for the disk.
	slowPace = 40 * time.Millisecond
)

// throttle makes stores wait for the mover when memory is nearly used up, so that a burst
// costs no items. It lets them evict instead once the wait would be long, or the mover can free nothing.
type throttle struct {
	tier *Tier

	writeBegan atomic.Pointer[time.Time] // nil between writes

	mu      sync.Mutex
	since   time.Time // when the first of the waiters came
	waiters map[flash.Waiter]struct{}
	timer   *time.Timer   // runs while there are waiters
	pace    time.Duration // time per megabyte, as a moving average
	enabled bool          // the mover is running, and has met its target since it last ran out of work
	slow    bool
}

func (t *throttle) admit(waiter flash.Waiter) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !t.enabled || t.slow {
		return true
	}
	if len(t.waiters) == 0 {
		t.waiters, t.since, t.timer = map[flash.Waiter]struct{}{}, time.Now(), time.AfterFunc(longestWrite/4, t.check)
		notify(t.tier.mover.wake) // Now that it is sure to see the waiter.
	}
	t.waiters[waiter] = struct{}{}
	t.tier.Counters.Waits.Add(1)
	return false
}

// change runs f under the lock, and then wakes the waiters so that they ask again.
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
		t.tier.warnings.warn("the disk cannot keep up with the stores, so values are evicted before they reach flash")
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

// recordWrite records the speed of a write. The disk counts as slow only while memory is nearly used up.
func (t *throttle) recordWrite(bytes int, took time.Duration) {
	const megabyte = 1 << 20
	short := t.tier.Pool.Free() < t.tier.freeTarget()/2
	t.change(func() {
		pace := took * megabyte / time.Duration(max(bytes, megabyte))
		t.pace += (min(pace, 3*slowPace) - t.pace) / 4
		t.slow = short && t.pace > slowPace
	})
}

// enableBackpressure makes stores wait from now on. The mover calls it once it has met its target.
func (t *throttle) enableBackpressure() { t.change(func() { t.enabled, t.slow = true, false }) }

// disableBackpressure lets stores evict from now on. The mover calls it when it can free nothing.
func (t *throttle) disableBackpressure() { t.change(func() { t.enabled = false }) }
