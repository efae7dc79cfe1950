package load

import (
	"math/bits"

	"github.com/warmcached/warmcached/bench/internal/wire"
)

// Items is a run of consecutive items.
type Items struct {
	First wire.ID
	Count int
	Sizes wire.Sizes
}

// Store sets each item once, in order.
func (it Items) Store(perBatch int) Source { return it.each(1, perBatch, true) }

// Read gets every stride-th item once, in multi-gets.
func (it Items) Read(stride, perBatch int) Source { return it.each(stride, perBatch, false) }

func (it Items) each(stride, perBatch int, set bool) Source {
	next := stride / 2
	return func(b *wire.Batch) {
		b.Multi = !set
		for ; next < it.Count && len(b.Ops) < perBatch; next += stride {
			it.add(b, next, set)
		}
	}
}

func (it Items) add(b *wire.Batch, index int, set bool) {
	id := it.First + wire.ID(index)
	if set {
		b.Set(id, it.Sizes.Of(id))
	} else {
		b.Get(id, it.Sizes.Of(id))
	}
}

// Mix is an endless blend of gets and sets, of items chosen uniformly.
type Mix struct {
	Items
	PerBatch   int
	SetPercent int
	// Multi makes each batch one set, or else one multi-get.
	Multi bool
}

// Source returns the sequence of batches that the seed selects.
func (m Mix) Source(seed int) Source {
	// The hash of a counter is random enough, at a nanosecond a draw.
	counter := wire.ID(wire.ID(seed).Hash())
	return func(b *wire.Batch) {
		for n := range m.PerBatch {
			counter++
			index, rest := bits.Mul64(counter.Hash(), uint64(m.Count))
			percent, _ := bits.Mul64(rest, 100)
			set := int(percent) < m.SetPercent && (!m.Multi || n == 0)
			m.add(b, int(index), set)
			if m.Multi && set {
				return
			}
		}
		b.Multi = m.Multi
	}
}
