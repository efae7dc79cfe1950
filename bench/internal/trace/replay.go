package trace

import (
	"slices"

	"github.com/warmcached/warmcached/bench/internal/wire"
)

// window is the most gets in one batch, and so the most by which a set can lag.
const window = 64

// Replay is a client that gets each key of a trace, and sets it on a miss. It
// alternates Next and Observe, so it runs on one connection.
type Replay struct {
	trace    Trace
	sent     int
	answered int
	owed     []wire.ID // missed, and not yet set
	misses   int       // in the second half
}

// NewReplay starts at the trace's first read.
func NewReplay(t Trace) *Replay { return &Replay{trace: t} }

// Next fills a batch with the sets for the last batch's misses, then further gets.
// It stops short of a repeated key, so that a key's set precedes its next get.
func (r *Replay) Next(b *wire.Batch) {
	for _, id := range r.owed {
		b.Set(id, r.trace.Size(id))
	}
	r.owed = r.owed[:0]
	reads := r.trace.Reads
	for first := r.sent; r.sent < min(first+window, len(reads)); r.sent++ {
		id := reads[r.sent]
		if slices.Contains(reads[first:r.sent], id) {
			return
		}
		b.Get(id, r.trace.Size(id))
	}
}

// Observe takes note of an answered batch.
func (r *Replay) Observe(b *wire.Batch) {
	for i := range b.Ops {
		op := &b.Ops[i]
		if op.Set {
			continue
		}
		if op.Missed {
			r.owed = append(r.owed, op.ID)
			if r.answered >= r.half() {
				r.misses++
			}
		}
		r.answered++
	}
}

func (r *Replay) half() int { return len(r.trace.Reads) / 2 }

// MissRatio returns the share of the reads in the trace's second half that missed.
func (r *Replay) MissRatio() float64 {
	return float64(r.misses) / float64(len(r.trace.Reads)-r.half())
}
