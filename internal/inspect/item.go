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
	facts  facts
	pieces [][]byte
	again  dump.Item
}

// facts is what an item's header said when it was validated. A live server can put
// anything in the chunk a moment later, so no figure is read from there again.
type facts struct {
	valueLen, size, footprint int
	cas                       uint64
	clientFlags, idle         uint32
	expiry                    mmapstore.Seconds
	flags                     slabs.Flags
}

func (it *Item) readFacts() facts {
	c := it.chunk
	return facts{
		c.ValueLen(), c.Size(), it.shard.Arena.Footprint(c), c.CAS(),
		c.ClientFlags(), c.Idle(it.file.super.Clock), c.Expiry(), c.Flags(),
	}
}

// ofValue leaves out what a read of the item changes.
func (f facts) ofValue() facts {
	f.idle, f.flags = 0, 0
	return f
}

// load reports false if a live server has taken the item away since the pass.
func (it *Item) load(shard *recovery.Shard, chunk slabs.Item) bool {
	it.shard, it.chunk, it.Key = shard, chunk, append(it.Key[:0], chunk.Key()...)
	it.facts = it.readFacts()
	return !it.file.live || it.stillThere()
}

// stillThere reports whether the chunk holds a sound item with the key and the facts.
func (it *Item) stillThere() bool {
	cpu.LoadFence()
	if !it.facts.flags.Has(slabs.ItemLinked) || it.facts.valueLen > dump.MaxValueLen || !it.shard.Arena.Intact(it.chunk) {
		return false
	}
	cpu.LoadFence()
	now := it.readFacts()
	return now.flags.Has(slabs.ItemLinked) && now.ofValue() == it.facts.ofValue() && bytes.Equal(it.Key, it.chunk.Key())
}

// Expired reports whether the item's time is up.
func (it *Item) Expired() bool { return it.facts.expiry.Reached(it.file.super.Clock) }

func (it *Item) ttl() *int64 {
	if expiry := it.facts.expiry; expiry != 0 {
		return new(int64(expiry) - int64(it.file.super.Clock))
	}
	return nil
}

func (it *Item) idle() int64 { return int64(it.facts.idle) }

func (it *Item) footprint() int64 { return int64(it.facts.footprint) }

// Copy copies the item into dst. It reports false if a live server changed the
// item meanwhile: a copy counts only if the checksum held between it and an equal one.
func (it *Item) Copy(dst *dump.Item) bool {
	whole := it.copyOnce(dst)
	if !it.file.live {
		return whole
	}
	again := &it.again
	return whole && it.stillThere() && it.copyOnce(again) && bytes.Equal(it.Key, it.chunk.Key()) && bytes.Equal(dst.Value, again.Value)
}

func (it *Item) copyOnce(dst *dump.Item) (whole bool) {
	facts := &it.facts
	*dst = dump.Item{
		Key: it.Key, Value: dst.Value[:0], Flags: facts.clientFlags, ExpiresAt: it.file.unix(facts.expiry),
		Stale: facts.flags.Has(slabs.ItemStale), BinaryKey: facts.flags.Has(slabs.ItemKeyBinary),
	}
	if it.chunk.ValueLen() != facts.valueLen {
		return false
	}
	if it.pieces, whole = it.shard.Arena.Value(it.pieces[:0], it.chunk); whole {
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
	return Summary{printable.Key(it.Key), int64(it.facts.valueLen), it.ttl(), it.idle(), it.chunk.QueueClass()}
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

func headerOf(chunk slabs.Item, flags slabs.Flags) Header {
	names := strings.FieldsFunc(flags.String(), func(r rune) bool { return r == '|' })
	return Header{chunk.Offset(), names, chunk.Refcount(), chunk.Next(), chunk.Prev()}
}

// Meta describes the item in full.
func (it *Item) Meta() Meta {
	chunk, arena, facts := it.chunk, it.shard.Arena, &it.facts
	meta := Meta{
		Summary: it.Summary(), Header: headerOf(chunk, facts.flags), ItemBytes: int64(facts.size), MemoryBytes: it.footprint(),
		Flags: facts.clientFlags, CAS: facts.cas, ExpiresAt: unlessZero(it.file.unix(facts.expiry)),
		Shard: arena.Shard(), Page: chunk.Offset().Page(),
		Queue: queueNames[lru.SegmentOf(facts.flags)], Hits: facts.flags.Hits(),
	}
	for range it.parts {
		meta.Parts++
	}
	return meta
}

// parts yields each part of a large value, and how many of its bytes are used.
func (it *Item) parts(yield func(slabs.Item, int64) bool) {
	left := it.facts.valueLen - len(it.chunk.Inline())
	for chain := it.shard.Arena.Chain(it.chunk); left > 0 && chain.Next(); {
		used := min(left, len(chain.Bytes()))
		if left -= used; !yield(chain.Part(), int64(used)) {
			return
		}
	}
}

// chunks is parts, after the chunk that has the item's header.
func (it *Item) chunks(yield func(slabs.Item, int64) bool) {
	if yield(it.chunk, int64(it.facts.size-it.facts.valueLen+len(it.chunk.Inline()))) {
		it.parts(yield)
	}
}
