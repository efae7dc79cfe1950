package shardfile

import (
	"math"

	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// The control section of a shard's header.
const (
	// busyAt is nonzero while the shard is mid-change or has a pinned item.
	busyAt = 0
	// exposedAt is nonzero from when the shard serves without having had the
	// pass, until it has had it.
	exposedAt = 4
	// signatureAt tells a header from blank or foreign bytes.
	signatureAt = 8
)

// Shard is the structures of one shard.
type Shard struct {
	Arena  *slabs.Arena
	Index  *hash.Table
	Queues *lru.Queues

	control mmapstore.View
	seed    uint64
}

// Attach returns a shard of the file, and reads nothing of it. Before it is used it
// must be found Sound, be Reset, or have the recovery pass.
func Attach(file *mmapstore.File, classes *slabs.Classes, id mmapstore.ShardID) Shard {
	arena := slabs.NewArena(file, classes, id)
	return Shard{
		Arena: arena, Index: hash.NewTable(arena), Queues: lru.NewQueues(arena),
		control: file.View(id.Header(mmapstore.ControlSection)),
		seed:    file.Superblock().Seed,
	}
}

// Hash returns the hash of an item's key.
func (s *Shard) Hash(it slabs.Item) hash.Hash { return hash.Sum(s.seed, it.Key()) }

func (s *Shard) signature() uint64 { return s.seed ^ uint64(s.Arena.Shard()) | 1<<63 }

// Signed reports whether the header is this shard's.
func (s *Shard) Signed() bool { return s.control.Uint64(signatureAt) == s.signature() }

// Blank reports whether the header has never been signed, or has been zeroed.
func (s *Shard) Blank() bool { return s.control.Uint64(signatureAt) == 0 }

// Sign marks the header as this shard's, once all else in it is right.
func (s *Shard) Sign() { s.control.Commit64(signatureAt, s.signature()) }

// Reset makes a shard that owns no pages empty and sound.
func (s *Shard) Reset() {
	s.control.Zero(0, int(mmapstore.SectionsEnd))
	s.Format()
}

// Format is Reset for a header that is all zeros. It touches only its first bytes.
func (s *Shard) Format() {
	s.Index.Clear(nil, 0)
	s.Sign()
}

// Sound reports, in constant time, whether the shard can serve without the pass:
// whether its last change was finished and its header reads as it should.
func (s *Shard) Sound() bool { return s.Signed() && !s.Busy() && s.Index.Load() && s.countsAgree() }

// countsAgree compares the index's count with the queues'. The index is resized by
// its count, so a wrong one would cost items.
func (s *Shard) countsAgree() bool {
	queued := 0
	for class := range s.Arena.Classes().Queued {
		queued += s.Queues.Len(class)
	}
	return queued == s.Index.Len()
}

// Expose must precede the first answer from a shard that has not had the pass.
// Should its index be damaged, clients will be told that items are gone; so from
// here on the pass drops a linked item that the index lacks.
//
// It sets every bit of the word, so that no flipped bit can undo it.
func (s *Shard) Expose() { s.control.Commit32(exposedAt, math.MaxUint32) }

// Exposed reports whether the shard has served since it last had the pass.
func (s *Shard) Exposed() bool { return s.control.Uint32(exposedAt) != 0 }

// ClearExposed is for the pass, once it has unlinked every item that must stay gone.
func (s *Shard) ClearExposed() { s.control.Commit32(exposedAt, 0) }

// Busy reports whether the shard is, or was left, mid-change or with a pin.
func (s *Shard) Busy() bool { return s.control.Uint32(busyAt) != 0 }

// BeginChange must precede a change. If a kill comes before EndChange, the shard is
// not Sound.
func (s *Shard) BeginChange() { s.control.Commit32(busyAt, 1) }

// EndChange ends a change. The shard stays busy while it has a pin or a fault.
func (s *Shard) EndChange() {
	if !s.Arena.HasPins() && !s.Arena.Faulty() {
		s.control.Commit32(busyAt, 0)
	}
}

// Link commits a built item, in place of old unless that is the zero Item. For a
// new key the index must have room.
//
// The new item is linked before the old one is unlinked, so a kill here leaves
// one or both, and the index says which of two to keep.
func (s *Shard) Link(h hash.Hash, it, old slabs.Item, flags slabs.Flags, accessed mmapstore.Seconds) {
	it.SetState(flags|slabs.ItemLinked, accessed)
	if old.Offset() != 0 {
		s.Index.Replace(h, old.Offset(), it.Offset())
		s.Queues.Remove(old)
		old.Unlink()
		s.Arena.Free(old)
	} else if !s.Index.Insert(h, it.Offset()) {
		s.Arena.Fault()
	}
	s.Queues.Push(it)
}

// LinkOldest is Link for a new key, at the tail of its queue.
func (s *Shard) LinkOldest(h hash.Hash, it slabs.Item, flags slabs.Flags, accessed mmapstore.Seconds) {
	it.SetState(flags|slabs.ItemLinked, accessed)
	if !s.Index.Insert(h, it.Offset()) {
		s.Arena.Fault()
	}
	s.Queues.Append(it)
}

// Unlink removes an item, and frees it unless it is pinned.
func (s *Shard) Unlink(h hash.Hash, it slabs.Item) {
	s.Queues.Remove(it)
	s.discard(h, it)
}

// Evict is Unlink for an item that is evicted from the tail of its queue.
func (s *Shard) Evict(h hash.Hash, it slabs.Item) {
	s.Queues.Pop(it)
	s.discard(h, it)
}

// discard unlinks before it unindexes: an item that is linked but not indexed
// would come back.
func (s *Shard) discard(h hash.Hash, it slabs.Item) {
	it.Unlink()
	s.Index.Remove(h, it.Offset())
	s.Arena.Free(it)
}

// Move relocates an unpinned item to a free chunk of its class. It keeps its
// place in its queue, and its old chunk is left on no list.
func (s *Shard) Move(it slabs.Item) (moved slabs.Item, ok bool) {
	moved, ok = s.Arena.Duplicate(it)
	if ok {
		moved.SetFlags(it.Flags())
		s.Index.Replace(s.Hash(it), it.Offset(), moved.Offset())
		s.Queues.Replace(it, moved)
		it.Unlink()
	}
	return moved, ok
}
