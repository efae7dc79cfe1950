package server

import (
	"sync"
	"time"

	"github.com/warmcached/warmcached/internal/sys/fault"
)

// housekeeping runs the server's periodic jobs on one goroutine: just after the start, and then every second.
type housekeeping struct {
	jobs    []func()
	wake    chan struct{}
	quit    chan struct{}
	running sync.WaitGroup
}

func newHousekeeping(jobs ...func()) *housekeeping {
	return &housekeeping{jobs: jobs, wake: make(chan struct{}, 1)}
}

// runSoon has the jobs run without waiting for the next second.
func (h *housekeeping) runSoon() {
	select {
	case h.wake <- struct{}{}:
	default:
	}
}

func (h *housekeeping) start() {
	h.quit = make(chan struct{})
	h.running.Go(func() { fault.Guard(h.run) })
}

func (h *housekeeping) stop() {
	close(h.quit)
	h.running.Wait()
}

func (h *housekeeping) run() {
	// The first run waits a moment, so that it does not compete with the first clients.
	const firstDelay, interval = 20 * time.Millisecond, time.Second
	for timer := time.NewTimer(firstDelay); ; timer.Reset(interval) {
		select {
		case <-h.quit:
			return
		case <-timer.C:
		case <-h.wake:
		}
		for _, job := range h.jobs {
			job()
		}
	}
}
