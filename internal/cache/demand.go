package cache

import (
	"math"
	"sync/atomic"

	"github.com/warmcached/warmcached/mmapstore"
)

// demand says how much a shard needs its pages, so that the colder of two can
// give way. It is the bytes pushed onto the shard's queues, fading by a factor of
// e with each lap (each cache's worth of pushes), over the bytes that it holds.
//
// Its warmth is the logarithm of that, plus the laps so far. That sum stays put
// while a shard is idle, so two shards compare without a lock on either.
type demand struct {
	warmth  atomic.Uint64 // a float64; at the start all shards are equal, at zero
	held    float64       // bytes, when last weighed
	pushed  int64         // Queues.Pushed, when last weighed
	weighed bool
	starved bool // another shard is clearly colder
}

const (
	lapUnit = 1 << 32
	// warmthMargin keeps chance from moving pages between shards.
	warmthMargin = 0.1
)

func (d *demand) load() float64 { return math.Float64frombits(d.warmth.Load()) }

// weigh brings a locked shard's warmth up to date.
func (w *Worker) weigh(s *shard) {
	c, d := w.cache, &s.demand
	pushed, held := float64(s.Queues.Pushed()-d.pushed), float64(s.pages())*mmapstore.PageSize
	laps := float64(c.laps.Add(uint64(pushed/float64(c.Size())*lapUnit))) / lapUnit
	if !d.weighed {
		d.held = max(held-pushed, 0)
	}
	traffic, warmth := pushed+1, math.Inf(1)
	if d.held > 0 {
		traffic += d.held * math.Exp(d.load()-laps)
	}
	if held > 0 {
		warmth = math.Log(traffic/held) + laps
	}
	d.warmth.Store(math.Float64bits(warmth))
	d.held, d.pushed, d.weighed = held, s.Queues.Pushed(), true
	d.starved = c.file.FreePages() == 0 && w.coldest(s) != s
}

// pages returns how many pages a locked shard's items are in.
func (s *shard) pages() (n int) {
	for class := range s.Arena.Classes().All {
		n += s.Arena.Pages(class)
	}
	return n
}

// coldest returns the coldest of the next few shards, unless home is about as
// cold. Home can be nil.
func (w *Worker) coldest(home *shard) *shard {
	const sample = 4
	best, least := home, math.Inf(1)
	if home != nil {
		least = home.demand.load() - warmthMargin
	}
	for range sample {
		s := w.nextShard()
		if warmth := s.demand.load(); warmth < least || best == nil {
			best, least = s, warmth
		}
	}
	return best
}

func (w *Worker) nextShard() *shard {
	shards := w.cache.shards()
	w.cursor = (w.cursor + 1) % len(shards)
	return shards[w.cursor]
}
