package mmapstore

import "math/bits"

// Offset is a position in the file, in bytes. Zero is the null link.
type Offset uint64

// PageID numbers the file's pages from zero.
type PageID uint32

// ShardID numbers the shards from zero.
type ShardID uint16

// Seconds is a time in seconds since 1970. Zero means never.
type Seconds uint32

// Epoch counts flushes. A page stamped with an earlier epoch holds nothing.
type Epoch uint16

// Sizes and limits, in bytes.
const (
	PageSize = 32 << 10
	MinSize  = 2 << 20
	MaxSize  = 1 << 40

	// MinShardSize is how much of the file each shard needs, for its header to have a place.
	MinShardSize = zoneSize / shardsPerZone
)

const (
	zonePages = 512
	zoneSize  = zonePages * PageSize

	shardsPerZone = 2
	maxShards     = 1 << 16

	// Positions in a zone's first page.
	superblockAt       = 0 // in zone 0, what lies between it and the hints is the eviction policy's
	expiryHintsAt      = 2 << 10
	pageTableAt        = 4 << 10
	shardHeadersAt     = 8 << 10
	superblockMirrorAt = pageTableMirrorAt - superblockSize
	pageTableMirrorAt  = 28 << 10

	shardHeaderSize = 8 << 10
	cacheLine       = 64
	headerColours   = 63 // one more would run into the superblock's mirror
)

// Section is one part of a shard's header, as its position in that header.
type Section int

// The sections of a shard's header, and its end.
const (
	ControlSection  Section = 0
	IndexSection    Section = 64
	FreeListSection Section = 1152
	QueueSection    Section = 2688
	SectionsEnd     Section = 7808
)

// These fail to compile if a header outgrows its room.
const (
	_ = uint(shardHeaderSize - SectionsEnd)
	_ = uint(superblockMirrorAt - shardHeadersAt - (headerColours-1)*cacheLine - (shardsPerZone-1)*shardHeaderSize - SectionsEnd)
)

// Page returns the page that holds the offset.
func (o Offset) Page() PageID { return PageID(o / PageSize) }

// Offset returns where the page starts.
func (p PageID) Offset() Offset { return Offset(p) * PageSize }

// IsMeta reports whether the page describes its zone instead of holding data.
func (p PageID) IsMeta() bool { return p%zonePages == 0 }

func (p PageID) zone() Offset { return Offset(p/zonePages) * zoneSize }
func (p PageID) slot() int    { return int(p % zonePages) }

// ShardsFor returns how many shards a file of the given size should have: a
// power of two that leaves each with 8 to 16 MiB.
func ShardsFor(size int64) int {
	most := max(1, uint64(size)/MinShardSize)
	return min(1<<(bits.Len64(most)-1), maxShards)
}

// Header returns where a section of the shard's header starts.
//
// Each zone shifts its headers by one more cache line. Otherwise the same word
// of every shard would compete for one set of the processor's cache.
func (s ShardID) Header(section Section) Offset {
	zone, nth := Offset(s/shardsPerZone), Offset(s%shardsPerZone)
	return zone*zoneSize + shardHeadersAt + zone%headerColours*cacheLine + nth*shardHeaderSize + Offset(section)
}
