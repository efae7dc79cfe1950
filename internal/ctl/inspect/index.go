package inspect

import (
	"github.com/warmcached/warmcached/mmapstore"
)

// Index is the state of the shards' hash tables. Expired items still have entries.
type Index struct {
	Load
	Probes Probes      `json:"probes"`
	Shards []ShardLoad `json:"shards"`
}

// Load is how full one table is, or all of them.
type Load struct {
	Pages   int64 `json:"pages"`
	Slots   int64 `json:"slots"`
	Entries int64 `json:"entries"`
}

// ShardLoad is one shard's [Load].
type ShardLoad struct {
	Shard mmapstore.ShardID `json:"shard"`
	Load
}

// Probes counts items by how many buckets a lookup reads to find them.
type Probes struct {
	One       int64 `json:"one_bucket"`
	Two       int64 `json:"two_buckets"`
	Unindexed int64 `json:"not_indexed"` // until the pass rebuilds the index
}

// Index looks every item up.
func (f *File) Index() (index Index) {
	byDistance := [...]*int64{&index.Probes.Unindexed, &index.Probes.One, &index.Probes.Two}
	w := f.newWalker()
	for range w.eachShard {
		table := w.shard.Index
		load := Load{Pages: int64(len(table.Pages())), Slots: int64(table.Slots())}
		for _, chunk := range w.chunks {
			distance := table.Distance(w.shard.Hash(chunk), chunk.Offset())
			*byDistance[distance]++
			load.Entries += int64(min(distance, 1))
		}
		index.Shards = append(index.Shards, ShardLoad{w.shard.Arena.Shard(), load})
		index.Load = Load{index.Pages + load.Pages, index.Slots + load.Slots, index.Entries + load.Entries}
	}
	return index
}
