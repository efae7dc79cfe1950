package folder

import (
	"math/bits"

	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/disk/persist/keyset"
)

// PrefixHash returns the tombstone that removes every key with a prefix. It goes wherever the
// hash of one key can. Its seed differs from the keys', so it is never taken for the key that
// equals the prefix.
func PrefixHash(seed uint64, prefix []byte) hash.Hash { return hash.Sum(^seed, prefix) }

// PrefixLengths is the set of the lengths of the prefixes among some tombstones. A reader hashes
// each key at these lengths.
type PrefixLengths [4]uint64

// With returns the set with one more length, which must be under 256.
func (l PrefixLengths) With(length int) PrefixLengths {
	l[length/64] |= 1 << (length % 64)
	return l
}

// Match reports whether the tombstones have a prefix of the key.
func (l *PrefixLengths) Match(tombstones *keyset.Set, seed uint64, key []byte) bool {
	for i, word := range l {
		for ; word != 0; word &= word - 1 {
			if n := 64*i + bits.TrailingZeros64(word); n <= len(key) && tombstones.Has(PrefixHash(seed, key[:n])) {
				return true
			}
		}
	}
	return false
}
