// Package hash is the key hash and a shard's index: a table from hashes to the
// offsets of items, in pages from the same pool as the items.
//
// It is for tools that read a cache file: [Sum] hashes a key, [Hash.Shard] picks its
// shard, and [Table.Probe] finds its entry.
//
// The bits of a key's hash each choose one thing:
//
//	| 63..55 ghost mark | 54..52 ghost slot | 51..43 bucket | 42..33 slice | 32..25 step | 15..0 shard |
//	                                                        \--------- tag -----------/
//
// The slice chooses one of the table's pages, and an entry is in one of two
// buckets there: its own, or another that follows from its tag. So a lookup reads
// at most two cache lines, and entries can change bucket or page without their
// keys being read. A bucket is eight words:
//
//	| 63..55 ghost mark | 54..37 tag | 36..0 offset / 8 |
//
// A ghost mark remembers a key that was evicted lately. It belongs to the slot,
// not to the entry beside it, and fills bits that would otherwise go unused.
//
// The shard's lock guards a [Table]. [Table.Probe] may run without it, if the
// caller checks afterwards that the shard did not change.
package hash

import (
	"math/bits"

	"github.com/zeebo/xxh3"

	"github.com/warmcached/warmcached/mmapstore"
)

// Hash is the hash of a key.
type Hash uint64

// Sum hashes a key with the seed from the file's superblock.
func Sum(seed uint64, key []byte) Hash { return Hash(xxh3.HashSeed(key, seed)) }

// Shard chooses among a number of shards by linear hashing: when that number
// goes up by one, only keys of the new shard's [Parent] move.
func (h Hash) Shard(shards int) mmapstore.ShardID {
	mask := uint(1)<<bits.Len(uint(shards-1)) - 1
	if shard := uint(h) & mask; shard < uint(shards) {
		return mmapstore.ShardID(shard)
	}
	return mmapstore.ShardID(uint(h) & (mask >> 1))
}

// Parent returns the shard that has a shard's keys while it does not exist.
func Parent(shard mmapstore.ShardID) mmapstore.ShardID { return Hash(shard).Shard(int(shard)) }

func (h Hash) tag() tag          { return max(tag(h>>25)&tagMask, 1) }
func (h Hash) bucket() int       { return int(h>>43) % bucketsPerPage }
func (h Hash) pair() pair        { return pairOf(h.bucket(), h.tag()) }
func (h Hash) ghostSlot() int    { return int(h>>52) % slotsPerBucket }
func (h Hash) ghostMark() uint64 { return max(uint64(h)>>ghostBit, 1) << ghostBit }
