package persist

import (
	"sync"
	"time"
)

// journalPacer makes the journal last until the checkpoint that is being written is done. Only
// a commit frees slots, and each sync takes one however few keys it has. So when slots run
// short, syncs must come less often, and each then has more keys.
type journalPacer struct {
	clock func() time.Time

	mu          sync.Mutex
	began       time.Time
	done, total int64 // steps; total is zero while no checkpoint is being written
}

func (p *journalPacer) begin(steps int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.began, p.done, p.total = p.clock(), 0, steps
}

func (p *journalPacer) advance() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.done++
}

func (p *journalPacer) end() { p.begin(0) }

// interval returns the time between syncs with which the checkpoint would use half of the free slots.
func (p *journalPacer) interval(freeSlots int64) time.Duration {
	p.mu.Lock()
	defer p.mu.Unlock()
	perStep := p.clock().Sub(p.began) / time.Duration(max(p.done, 1))
	left := perStep * time.Duration(p.total-p.done)
	return min(2*left/time.Duration(max(freeSlots, 1)), maxSyncDelay)
}
