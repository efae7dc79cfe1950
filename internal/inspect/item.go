package inspect

import (
	"bytes"
	"strings"

	"github.com/warmcached/warmcached/internal/cpu"
	"github.com/warmcached/warmcached/internal/dump"
	"github.com/warmcached/warmcached/internal/printable"
	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/recovery"
	"github.com/warmcached/warmcached/slabs"
)

// Item is an item that has had the pass.
type Item struct {
	Key []byte // a copy

	file   *File
	shard  *recovery.Shard
	chunk  slabs.Item
	pieces [][]byte
	again  dump.Item
}

// load reports false if a live server has taken the item away since the pass.
func (it *Item) load(shard *recovery.Shard, chunk slabs.Item) bool {
	it.shard, it.chunk, it.Key = shard, chunk, append(it.Key[:0], chunk.Key()...)
	return !it.file.live || it.stillThere()
}

func (it *Item) stillThere() bool {
	cpu.LoadFence()
	return it.chunk.Flags().Has(slabs.ItemLinked) && it.chunk.ValueLen() <= dump.MaxValueLen &&
		it.shard.Arena.Intact(it.chunk) && bytes.Equal(it.Key, it.chunk.Key())
}

// Expired reports whether the item's time is up.
func (it *Item) Expired() bool { return it.chunk.Expiry().Reached(it.file.super.Clock) }

func (it *Item) ttl() *int64 {
	if expiry := it.chunk.Expiry(); expiry != 0 {
		return new(int64(expiry) - int64(it.file.super.Clock))
	}
	return nil
}

func (it *Item) idle() int64 { return int64(it.chunk.Idle(it.file.super.Clock)) }

func (it *Item) footprint() int64 { return int64(it.shard.Arena.Footprint(it.chunk)) }

// Copy copies the item into dst. It reports false if a live server changed the
// item meanwhile: a copy counts only if the checksum held between it and an equal one.
func (it *Item) Copy(dst *dump.Item) bool {
	whole := it.copyOnce(dst)
	if !it.file.live {
		return whole
	}
	again := &it.again
	return whole && it.stillThere() && it.copyOnce(again) && bytes.Equal(it.Key, it.chunk.Key()) &&
		bytes.Equal(dst.Value, again.Value) && dst.Flags == again.Flags && dst.ExpiresAt == again.ExpiresAt
}

func (it *Item) copyOnce(dst *dump.Item) (whole bool) {
	chunk := it.chunk
	*dst = dump.Item{
		Key: it.Key, Value: dst.Value[:0], Flags: chunk.ClientFlags(), ExpiresAt: it.file.unix(chunk.Expiry()),
		Stale: chunk.Flags().Has(slabs.ItemStale), BinaryKey: chunk.Flags().Has(slabs.ItemKeyBinary),
	}
	if it.pieces, whole = it.shard.Arena.Value(it.pieces[:0], chunk); whole {
		for _, piece := range it.pieces {
			dst.Value = append(dst.Value, piece...)
		}
	}
	return whole
}

// DumpHeader describes the cache for a dump of it.
func (f *File) DumpHeader() dump.Header {
	return dump.Header{CreatedAt: f.Now.Unix(), CacheBytes: f.store.Size(), MaxItemBytes: f.super.MaxItemSize}
}

// Summary is an item's line in a list.
type Summary struct {
	Key         string        `json:"key"`
	ValueBytes  int64         `json:"value_bytes"`
	TTLSeconds  *int64        `json:"ttl_seconds"` // nil if it never expires; zero or less if it has
	IdleSeconds int64         `json:"idle_seconds"`
	Class       slabs.ClassID `json:"class"`
}

// Summary sums the item up.
func (it *Item) Summary() Summary {
	return Summary{printable.Key(it.Key), int64(it.chunk.ValueLen()), it.ttl(), it.idle(), it.chunk.QueueClass()}
}

// Meta is all that is stored about an item.
type Meta struct {
	Summary
	ItemBytes   int64             `json:"item_bytes"`   // header, key and value
	MemoryBytes int64             `json:"memory_bytes"` // of its chunks
	Flags       uint32            `json:"flags"`        // the client's
	CAS         uint64            `json:"cas,string"`   // too long for a JSON number
	ExpiresAt   *int64            `json:"expires_at"`
	Shard       mmapstore.ShardID `json:"shard"`
	Page        mmapstore.PageID  `json:"page"`
	Queue       string            `json:"queue"`
	Hits        int               `json:"hits"`
	Parts       int               `json:"parts"`
	Header
}

// Header is what every chunk has, be it an item or not.
type Header struct {
	Offset    mmapstore.Offset `json:"offset"`
	ItemFlags []string         `json:"item_flags"`
	Refcount  int              `json:"refcount"`
	Next      mmapstore.Offset `json:"next"`
	Prev      mmapstore.Offset `json:"prev"`
}

func headerOf(chunk slabs.Item) Header {
	flags := strings.FieldsFunc(chunk.Flags().String(), func(r rune) bool { return r == '|' })
	return Header{chunk.Offset(), flags, chunk.Refcount(), chunk.Next(), chunk.Prev()}
}

// Meta describes the item in full.
func (it *Item) Meta() Meta {
	chunk, arena := it.chunk, it.shard.Arena
	meta := Meta{
		Summary: it.Summary(), Header: headerOf(chunk), ItemBytes: int64(chunk.Size()), MemoryBytes: it.footprint(),
		Flags: chunk.ClientFlags(), CAS: chunk.CAS(), ExpiresAt: unlessZero(it.file.unix(chunk.Expiry())),
		Shard: arena.Shard(), Page: chunk.Offset().Page(),
		Queue: queueNames[lru.SegmentOf(chunk.Flags())], Hits: chunk.Flags().Hits(),
	}
	for chain := arena.Chain(chunk); chain.Next(); {
		meta.Parts++
	}
	return meta
}

// chunks yields each chunk that the item takes up, and how many of its bytes are used.
func (it *Item) chunks(yield func(slabs.Item, int64) bool) {
	own := it.chunk.Size()
	for chain := it.shard.Arena.Chain(it.chunk); chain.Next(); {
		if own -= len(chain.Bytes()); !yield(chain.Part(), int64(len(chain.Bytes()))) {
			return
		}
	}
	yield(it.chunk, int64(own))
}
