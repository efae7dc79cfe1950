package recovery

import (
	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/cache/shardfile"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// Shard is one shard of a file, as the pass takes it. Its fields are Arena, a
// [*slabs.Arena]; Index, a [*hash.Table]; and Queues, a *lru.Queues.
type Shard shardfile.Shard

func (s *Shard) stored() *shardfile.Shard { return (*shardfile.Shard)(s) }

// NewShard attaches to a shard of the file, and reads nothing of it.
func NewShard(file *mmapstore.File, classes *slabs.Classes, id mmapstore.ShardID) Shard {
	return Shard(shardfile.Attach(file, classes, id))
}

// Hash returns the hash of an item's key.
func (s *Shard) Hash(it slabs.Item) hash.Hash { return s.stored().Hash(it) }

// Sound reports, in constant time, whether the shard can serve without the pass:
// whether its last change was finished and its header reads as it should.
func (s *Shard) Sound() bool { return s.stored().Sound() }

// Busy reports whether the shard is, or was left, mid-change or with a pin.
func (s *Shard) Busy() bool { return s.stored().Busy() }

// Reset makes a shard that owns no pages empty and sound.
func (s *Shard) Reset() { s.stored().Reset() }

// Expose must precede the first answer from a shard that has not had the pass.
//
// Deprecated: this package is for recovery, not for serving a shard.
func (s *Shard) Expose() { s.stored().Expose() }

// Enter must precede a change. If a kill comes before Leave, the shard is not Sound.
//
// Deprecated: this package is for recovery, not for serving a shard.
func (s *Shard) Enter() { s.stored().BeginChange() }

// Leave ends a change. The shard stays busy while it has a pin or a fault.
//
// Deprecated: this package is for recovery, not for serving a shard.
func (s *Shard) Leave() { s.stored().EndChange() }

// Link commits a built item, in place of old unless that is the zero Item. For a
// new key the index must not be crowded.
//
// Deprecated: this package is for recovery, not for serving a shard.
func (s *Shard) Link(h hash.Hash, it, old slabs.Item, flags slabs.Flags, accessed mmapstore.Seconds) {
	s.stored().Link(h, it, old, flags, accessed)
}

// Unlink removes an item, and frees it unless it is pinned.
//
// Deprecated: this package is for recovery, not for serving a shard.
func (s *Shard) Unlink(h hash.Hash, it slabs.Item) { s.stored().Unlink(h, it) }

// Evict is Unlink for an item that has had its turn in its queue.
//
// Deprecated: this package is for recovery, not for serving a shard.
func (s *Shard) Evict(h hash.Hash, it slabs.Item) { s.stored().Evict(h, it) }

// Move relocates an unpinned item to a free chunk of its class. It keeps its
// place in its queue, and its old chunk is left on no list.
//
// Deprecated: this package is for recovery, not for serving a shard.
func (s *Shard) Move(it slabs.Item) bool {
	_, ok := s.stored().Move(it)
	return ok
}
