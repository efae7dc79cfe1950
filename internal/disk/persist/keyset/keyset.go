// Package keyset has two sets of key hashes whose memory is fixed. Either may claim a
// key that was never added, and neither denies one that was. Both are safe for
// concurrent use, and take no lock.
//
// Both can place a hash by its low bits, which also choose its shard. The keys of one shard
// are then close together, and work that goes shard by shard stays in the CPU's cache.
package keyset

import (
	"math/bits"
	"sync/atomic"

	"github.com/warmcached/warmcached/hash"
)

func place(h hash.Hash, n int) int {
	i, _ := bits.Mul64(bits.Reverse64(uint64(h)), uint64(n))
	return int(i)
}

// Set holds 32-bit fingerprints. Up to its capacity it is wrong about one key in a
// billion. Past it, it claims ever more keys, and in the end all of them.
type Set struct {
	slots   []atomic.Uint32
	used    atomic.Bool
	byShard bool
}

// maxProbes is the run of other keys at which a search gives up, and says yes.
const maxProbes = 256

// NewSet returns a set that takes 6 bytes for each key of its capacity.
func NewSet(capacity int) *Set { return &Set{slots: make([]atomic.Uint32, capacity*3/2+2*maxProbes)} }

// NewSetByShard is NewSet for keys that are spread evenly over the shards, as those of clients
// are. Each shard has only its share of the capacity.
func NewSetByShard(capacity int) *Set {
	s := NewSet(capacity)
	s.byShard = true
	return s
}

func (s *Set) probe(h hash.Hash) (run []atomic.Uint32, fingerprint uint32) {
	position := h
	if !s.byShard {
		position ^= h >> 32 // This hides the shard. Keys with one fingerprint still have different places.
	}
	first := place(position, len(s.slots)-maxProbes)
	return s.slots[first : first+maxProbes], max(uint32(h>>32), 1)
}

// Add adds a hash.
func (s *Set) Add(h hash.Hash) {
	if !s.used.Load() {
		s.used.Store(true)
	}
	run, fingerprint := s.probe(h)
	for i := range run {
		if run[i].Load() == 0 && run[i].CompareAndSwap(0, fingerprint) || run[i].Load() == fingerprint {
			return
		}
	}
}

// AddAll adds hashes.
func (s *Set) AddAll(hashes []hash.Hash) {
	for _, h := range hashes {
		s.Add(h)
	}
}

// Has reports whether the hash may have been added.
func (s *Set) Has(h hash.Hash) bool {
	if !s.used.Load() {
		return false
	}
	run, fingerprint := s.probe(h)
	for i := range run {
		if found := run[i].Load(); found == 0 || found == fingerprint {
			return found != 0
		}
	}
	return true
}

// Filter is a Bloom filter that sets four bits of one word for a key. With two bytes
// for each key it is wrong about one in 200.
type Filter struct{ words []atomic.Uint64 }

// NewFilter returns an empty filter of the given size.
func NewFilter(bytes int64) *Filter { return &Filter{make([]atomic.Uint64, max(bytes/8, 1))} }

func (f *Filter) locate(h hash.Hash) (word *atomic.Uint64, mask uint64) {
	return &f.words[place(h, len(f.words))], 1<<(h>>58) | 1<<(h>>52&63) | 1<<(h>>46&63) | 1<<(h>>40&63)
}

// Add adds a hash.
func (f *Filter) Add(h hash.Hash) {
	word, mask := f.locate(h)
	word.Or(mask)
}

// Has reports whether the hash may have been added.
func (f *Filter) Has(h hash.Hash) bool {
	word, mask := f.locate(h)
	return word.Load()&mask == mask
}
