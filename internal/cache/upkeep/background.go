// Package upkeep is a cache's background work: the recovery pass after a
// start, the crawler, and --max-stale. All slow down while clients are served.
package upkeep

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/warmcached/warmcached/internal/sys/fault"
)

// Background runs goroutines from Start until Stop, any number of times. The zero value
// is ready.
type Background struct {
	mu      sync.Mutex
	ctx     context.Context // nil until Start
	cancel  context.CancelFunc
	running sync.WaitGroup
}

// Start runs each job until its context ends.
func (b *Background) Start(jobs ...func(context.Context)) {
	b.mu.Lock()
	defer b.mu.Unlock()
	ctx, cancel := context.WithCancel(context.Background())
	b.ctx, b.cancel = ctx, cancel
	for _, job := range jobs {
		b.running.Go(func() { fault.Guard(func() { job(ctx) }) })
	}
}

// Stop ends the jobs, and waits for them.
func (b *Background) Stop() {
	b.mu.Lock()
	if b.cancel != nil {
		b.cancel()
	}
	b.mu.Unlock()
	b.running.Wait()
}

// Context returns a context that ends with the next Stop, or has with the last.
func (b *Background) Context() context.Context {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.ctx == nil {
		return context.Background()
	}
	return b.ctx
}

func sleep(ctx context.Context, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-ctx.Done():
		return false
	case <-timer.C:
		return true
	}
}

// maxBurst is how long background work goes on before it takes a break. A worker that
// shares its core would otherwise wait out the kernel's whole time slice.
const maxBurst = 250 * time.Microsecond

// pacer keeps background work to a small part of a core while clients are being
// served, and to half of one while they are not.
type pacer struct {
	serving *atomic.Bool
	since   time.Time
	idle    bool // no client was served during the last pause
}

// pause sleeps if enough work has been done since the last time. It reports false once ctx has ended.
func (p *pacer) pause(ctx context.Context) bool {
	const busyFactor = 24
	worked, longest := time.Since(p.since), maxBurst
	if p.idle {
		longest = 3 * time.Millisecond
	}
	if worked < longest {
		return ctx.Err() == nil
	}
	worked = min(worked, 10*time.Millisecond) // Any more was spent waiting, not working.
	p.serving.Store(false)
	ok := sleep(ctx, worked)
	p.idle = !p.serving.Load()
	ok = ok && (p.idle || sleep(ctx, busyFactor*worked))
	p.since = time.Now()
	return ok
}
