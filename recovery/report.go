package recovery

import "github.com/warmcached/warmcached/mmapstore"

// Kind is a kind of fault. Its text is stable, and fit for programs to match.
type Kind string

// The faults of a chunk.
const (
	BadHeader       Kind = "bad_header"            // its class, lengths or flags make no sense
	BothFlags       Kind = "linked_and_slabbed"    // ITEM_LINKED and ITEM_SLABBED
	SlabbedRefcount Kind = "slabbed_with_refcount" // free, yet pinned
	BadChecksum     Kind = "bad_checksum"          // its bytes or its chain are not as written
	SharedChain     Kind = "shared_chain"          // its chain runs through another item's
	OrphanedPart    Kind = "orphaned_part"         // a part that no item leads to
	Unlinked        Kind = "neither_flag"          // half written, or unlinked while pinned
	StaleRefcount   Kind = "stale_refcount"        // pinned by a process that is gone
	WrongShard      Kind = "wrong_shard"           // its key belongs to another shard
	Duplicate       Kind = "duplicate_key"         // another item has its key
	Unindexed       Kind = "not_indexed"           // linked, but a lookup would not find it
)

// The faults of the structures that follow from the chunks, and of the file.
const (
	BadShardHeader Kind = "bad_shard_header"
	BadIndex       Kind = "bad_index"
	BadQueue       Kind = "bad_queue"
	BadFreeList    Kind = "bad_free_list"
	BadPageEntry   Kind = "bad_page_entry"
	BadSuperblock  Kind = "bad_superblock"
	Truncated      Kind = "truncated"
)

// leftByKill reports whether a kill can leave a fault of this kind.
func (k Kind) leftByKill() bool {
	switch k {
	case BadHeader, BothFlags, SlabbedRefcount, BadChecksum, SharedChain, BadSuperblock, Truncated:
		return false
	}
	return true
}

// Fault is one thing that is not as it should be.
type Fault struct {
	Offset mmapstore.Offset
	Kind   Kind
	Damage bool // if not, it is the leftover of a kill, and loses nothing
}

// Report sums up a pass.
type Report struct {
	Items    int64 // kept
	Bytes    int64 // of the kept items' headers, keys and values
	Expired  int64 // items
	Flushed  int64 // items
	TooLarge int64 // items over Options.MaxValueLen
	Lost     int64 // items dropped for damage, where they could be recognized as items

	Damage    int64 // faults
	Leftovers int64 // faults
}

// Add adds another report to r.
func (r *Report) Add(other Report) {
	r.Items += other.Items
	r.Bytes += other.Bytes
	r.Expired += other.Expired
	r.Flushed += other.Flushed
	r.TooLarge += other.TooLarge
	r.Lost += other.Lost
	r.Damage += other.Damage
	r.Leftovers += other.Leftovers
}

func (r *Report) count(f Fault, onFault func(Fault)) {
	if f.Damage {
		r.Damage++
	} else {
		r.Leftovers++
	}
	if onFault != nil {
		onFault(f)
	}
}
