package trace

import (
	"slices"

	"github.com/warmcached/warmcached/bench/internal/wire"
)

// A batch has at most this many steps and bytes of values, which is the most by
// which a set can lag behind its miss.
const windowSteps, windowBytes = 64, 512 << 10

// Replay is a client that takes the steps of a trace. It alternates Next and
// Observe, so it runs on one connection.
type Replay struct {
	trace    Trace
	sent     int
	answered int
	owed     []wire.ID // missed, and not yet set

	gets, misses tally // in the second half
}

type tally struct{ count, bytes int }

func (t *tally) add(bytes int) { t.count, t.bytes = t.count+1, t.bytes+bytes }

// NewReplay starts at the trace's first step.
func NewReplay(t Trace) *Replay { return &Replay{trace: t} }

// Next fills a batch with the sets for the last batch's misses, then further steps.
// It stops short of a repeated key, so that a key's set precedes its next get.
func (r *Replay) Next(b *wire.Batch) {
	for _, id := range r.owed {
		b.Set(id, r.trace.Size(id))
	}
	keys := r.trace.Keys
	for first, bytes := r.sent, 0; r.sent < min(first+windowSteps, len(keys)) && bytes < windowBytes; r.sent++ {
		id := keys[r.sent]
		if slices.Contains(keys[first:r.sent], id) {
			return
		}
		size := r.trace.Size(id)
		switch r.trace.Action(r.sent) {
		case Set:
			b.Set(id, size)
		case Delete:
			b.Delete(id)
		default:
			b.Get(id, size)
		}
		bytes += size
	}
}

// Observe takes note of an answered batch.
func (r *Replay) Observe(b *wire.Batch) {
	steps := b.Ops[len(r.owed):]
	r.owed = r.owed[:0]
	for i := range steps {
		op := &steps[i]
		if op.Missed && r.trace.Action(r.answered) == Fetch {
			r.owed = append(r.owed, op.ID)
		}
		if !op.Set && !op.Delete && r.answered >= len(r.trace.Keys)/2 {
			r.gets.add(r.trace.Size(op.ID))
			if op.Missed {
				r.misses.add(r.trace.Size(op.ID))
			}
		}
		r.answered++
	}
}

// MissRatio returns the share of the gets in the trace's second half that missed.
func (r *Replay) MissRatio() float64 { return float64(r.misses.count) / float64(r.gets.count) }

// ByteMissRatio is MissRatio with each get weighted by the length of its value.
func (r *Replay) ByteMissRatio() float64 { return float64(r.misses.bytes) / float64(r.gets.bytes) }
