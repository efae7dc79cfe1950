package eviction

import (
	"math"
	"sync/atomic"

	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/sys/cpu"
	"github.com/warmcached/warmcached/lru"
)

// The ratio is how many times longer a round in the main queue is than one in the small queue.
const (
	ratioUnit = 1024
	minRatio  = ratioUnit / 4  // what was popular once gives way to what is new
	maxRatio  = ratioUnit * 32 // a scan passes through with little more than minAge

	// samplesPerCache is how many evictions are sampled for each cache's worth of them.
	samplesPerCache = 4096
	tableBits       = 13
)

// feedback finds out which queue's evictions cause more misses for each byte. It has the
// same size for any cache, takes no lock, and starts empty in each run.
type feedback struct {
	misses  [1 << tableBits]atomic.Uint64 // the hashes of the latest keys that missed
	samples [1 << tableBits]atomic.Uint64 // evictions: hash (23 bits), queue (1), tick (16), items (24)

	evicted, missed [2]atomic.Int64 // since adapt: bytes from each queue, and misses on those
	sums            [2]struct{ evicted, missed float64 }
}

// slot mixes all the bits of a hash, since a run of keys can have many in common.
func slot(h hash.Hash) uint64 { return uint64(h) * 0x9e3779b97f4a7c15 >> (64 - tableBits) }

// sample notes an eviction, with a chance in proportion to the item's size.
func (p *Policy) sample(h hash.Hash, queue lru.QueueID, size int64) {
	bytes := max(p.file.Size()/samplesPerCache, size) // what the sample stands for
	if draw := int64(uint32(h >> 16)); draw*bytes>>32 < size {
		p.feedback.evicted[queue].Add(bytes)
		p.feedback.samples[slot(h)].Store(uint64(h)>>41<<41 | uint64(queue)<<40 | uint64(uint16(p.Tick()))<<24 | uint64(bytes/size))
	}
}

// Missed records that a client needed a key's item and found none. A miss counts against a
// queue for half a cache of writes: a little more room would not have saved a later one.
func (p *Policy) Missed(h hash.Hash) {
	f := &p.feedback
	f.misses[slot(h)].Store(uint64(h))
	word := f.samples[slot(h)].Load()
	if word>>41 != uint64(h)>>41 || !f.samples[slot(h)].CompareAndSwap(word, 0) {
		return
	}
	if uint16(p.Tick())-uint16(word>>24) < halfCache {
		f.missed[word>>40&1].Add(int64(word & (1<<24 - 1)))
	}
}

func (f *feedback) missedLately(h hash.Hash) bool { return f.misses[slot(h)].Load() == uint64(h) }

// Prefetch starts loading what the policy reads when a key is stored.
func (p *Policy) Prefetch(h hash.Hash) { cpu.PrefetchWord(&p.feedback.misses[slot(h)]) }

// ready reports whether enough has been evicted for adapt.
func (f *feedback) ready(cacheSize int64) bool {
	return f.evicted[lru.Small].Load()+f.evicted[lru.Main].Load() >= cacheSize/16
}

// adapt returns the ratio, moved in favour of the queue whose evictions cost more. The
// policy's lock must be held.
func (f *feedback) adapt(ratio uint64) uint64 {
	const (
		memory = 0.9  // the part of the sums that each step keeps
		prior  = 0.02 // each queue is given this part of all evictions, so one that has none seems average
		doubt  = 0.7  // the main queue seems cheaper than that, or its idle items would never be tried
		step   = 0.2  // the largest change of the ratio's logarithm
		sink   = 0.01 // how that falls where nothing misses
	)
	for queue := range f.sums {
		sum := &f.sums[queue]
		sum.evicted = sum.evicted*memory + float64(f.evicted[queue].Swap(0))
		sum.missed = sum.missed*memory + float64(f.missed[queue].Swap(0))
	}
	small, main := f.sums[lru.Small], f.sums[lru.Main]
	evicted, missed := small.evicted+main.evicted, small.missed+main.missed
	// A miss or two prove nothing. But the more the main queue evicts without any, the more of it is idle.
	smallNoise := 2 / evicted
	mainNoise := smallNoise * (small.evicted + doubt*main.evicted) / evicted
	smallCost := (small.missed+prior*missed)/(small.evicted+prior*evicted) + smallNoise
	mainCost := (main.missed+doubt*prior*missed)/(main.evicted+prior*evicted) + mainNoise
	change := step*max(-1, min(math.Log(mainCost/smallCost), 1)) - sink
	return max(minRatio, min(uint64(float64(ratio)*math.Exp(change)), maxRatio))
}
