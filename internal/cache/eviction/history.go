package eviction

import (
	"sync/atomic"

	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/sys/cpu"
	"github.com/warmcached/warmcached/lru"
)

// history remembers the latest misses, and a sample of the latest evictions. It has the
// same size for any cache, takes no lock, and starts empty in each run.
type history struct {
	misses  [1 << missBits]atomic.Uint64
	ghosts  [1 << ghostBits][segments]atomic.Uint64
	evicted [segments]atomic.Uint32 // the sum of the sizes of the queue's ghosts so far
}

const (
	missBits  = 13
	ghostBits = 13

	// A ghost is one word: a fingerprint (24 bits), what its segment had evicted up to
	// and including it (24), and its size (16). Both of those are in ghostUnits.
	ghostUnit     = whole >> 16
	ghostsPerTurn = 4096 // how many evictions are sampled for each cache's worth
	ghostMask     = 1<<24 - 1
)

// ghost is a sampled eviction. Its numbers are parts of the cache.
type ghost struct {
	queue lru.QueueID
	size  int64 // of all the items that it stands for
	since int64 // what its queue has evicted after it
}

// scatter draws on every bit of a hash, since a run of keys can have many in common.
func scatter(h hash.Hash) uint64 { return uint64(h) * 0x9e3779b97f4a7c15 }

func fingerprint(h hash.Hash) uint64 { return scatter(h)>>26&ghostMask | 1 }

// add samples an eviction, with a chance in proportion to the item's size.
func (hs *history) add(h hash.Hash, queue lru.QueueID, size, cacheSize int64) {
	if draw := int64(uint32(h >> 16)); draw*(cacheSize/ghostsPerTurn)>>32 >= size {
		return
	}
	units := uint32(min(max(size*whole/cacheSize, whole/ghostsPerTurn)/ghostUnit, 1<<16-1))
	evicted := hs.evicted[queue].Add(units) & ghostMask
	hs.ghosts[scatter(h)>>(64-ghostBits)][queue].Store(fingerprint(h)<<40 | uint64(evicted)<<16 | uint64(units))
}

// missed records a miss, and takes the key's ghost if it has one.
func (hs *history) missed(h hash.Hash) (ghost, bool) {
	hs.miss(h).Store(uint64(h))
	slots := &hs.ghosts[scatter(h)>>(64-ghostBits)]
	for queue := range lru.QueueID(segments) {
		if word := slots[queue].Load(); word>>40 == fingerprint(h) && slots[queue].CompareAndSwap(word, 0) {
			since := (hs.evicted[queue].Load() - uint32(word>>16)) & ghostMask
			return ghost{queue, int64(uint16(word)) * ghostUnit, int64(since) * ghostUnit}, true
		}
	}
	return ghost{}, false
}

func (hs *history) miss(h hash.Hash) *atomic.Uint64 { return &hs.misses[scatter(h)>>(64-missBits)] }

// asked reports whether the key has missed lately.
func (hs *history) asked(h hash.Hash) bool { return hs.miss(h).Load() == uint64(h) }

// Prefetch starts loading what the policy reads when a key is stored.
func (p *Policy) Prefetch(h hash.Hash) { cpu.PrefetchWord(p.history.miss(h)) }
