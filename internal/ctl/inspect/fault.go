package inspect

import (
	"slices"

	"github.com/warmcached/warmcached/internal/ctl/printable"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/recovery"
	"github.com/warmcached/warmcached/slabs"
)

// Fault is one thing that is not as it should be.
type Fault struct {
	Offset mmapstore.Offset `json:"offset"`
	Page   mmapstore.PageID `json:"page"`
	Kind   recovery.Kind    `json:"kind"`
	Damage bool             `json:"damage"`
	Key    string           `json:"key,omitempty"` // of a damaged item whose header can still be read
	// KeyUncertain says that the index does not confirm the key, which may be the damaged part.
	KeyUncertain bool `json:"key_uncertain,omitempty"`
}

// itemFaults are the kinds whose offset is that of an item.
var itemFaults = []recovery.Kind{
	recovery.BadHeader, recovery.BothFlags, recovery.BadChecksum, recovery.SharedChain,
	recovery.StaleRefcount, recovery.WrongShard, recovery.Duplicate, recovery.Unindexed,
}

// withKeys adapts a receiver of faults, which may be nil, to a pass over the file.
// A pass reports a chunk before it repairs it, so the key is still there.
func withKeys(file *mmapstore.File, onFault func(Fault)) func(recovery.Fault) {
	if onFault == nil {
		return nil
	}
	classes, noCache := recovery.Classes(file)
	return func(found recovery.Fault) {
		fault := Fault{Offset: found.Offset, Page: found.Offset.Page(), Kind: found.Kind, Damage: found.Damage}
		if noCache == nil && fault.Damage && slices.Contains(itemFaults, fault.Kind) {
			fault.findKey(file, classes)
		}
		onFault(fault)
	}
}

func (f *Fault) findKey(file *mmapstore.File, classes *slabs.Classes) {
	owner, _ := file.Owner(f.Page)
	if uint32(owner.Shard) >= file.Superblock().Shards {
		return
	}
	shard := recovery.NewShard(file, classes, owner.Shard)
	chunk, ok := shard.Arena.Chunk(f.Offset)
	if !ok || len(chunk.Key()) == 0 {
		return
	}
	indexed := shard.Index.Load() && shard.Index.Has(shard.Hash(chunk), f.Offset)
	// A free chunk still holds the key of its last item, which is not what was lost.
	if indexed || chunk.Flags()&(slabs.ItemLinked|slabs.ItemSlabbed|slabs.ItemPart) == slabs.ItemLinked {
		f.Key, f.KeyUncertain = printable.Key(chunk.Key()), !indexed
	}
}
