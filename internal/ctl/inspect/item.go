package inspect

import (
	"bytes"
	"cmp"
	"strings"

	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/cache/maxstale"
	"github.com/warmcached/warmcached/internal/cache/shardfile"
	"github.com/warmcached/warmcached/internal/ctl/dump"
	"github.com/warmcached/warmcached/internal/ctl/printable"
	"github.com/warmcached/warmcached/internal/disk/flash"
	"github.com/warmcached/warmcached/internal/sys/cpu"
	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/recovery"
	"github.com/warmcached/warmcached/slabs"
)

// Item is an item that has had the pass.
type Item struct {
	key    []byte // a copy
	file   *File
	shard  *recovery.Shard
	chunk  slabs.Item
	fields fields
	pieces [][]byte
	second dump.Item
}

// fields is what an item's header said when it was validated. A live server can put
// anything in the chunk a moment later, so no figure is read from there again.
type fields struct {
	valueLen, size, footprint int
	cas                       uint64
	clientFlags, idle         uint32
	expiry                    mmapstore.Seconds
	flags                     slabs.Flags
	ref                       flash.Ref // if the value is on flash; valueLen and size then count the pointer
}

func (it *Item) readFields() fields {
	c := it.chunk
	period := shardfile.PendingPeriod(it.file.store, it.file.staleness, it.shard.Arena.Shard())
	cpu.LoadFence()
	expiry := maxstale.Expiry(period, hash.Sum(it.file.super.Seed, it.key), c.Expiry())
	return fields{
		c.ValueLen(), c.Size(), it.shard.Arena.Footprint(c), c.CAS(),
		c.ClientFlags(), c.Idle(it.file.super.Clock), expiry, c.Flags(), refOf(c),
	}
}

// ofValue leaves out what a read of the item changes.
func (f fields) ofValue() fields {
	f.idle, f.flags = 0, 0
	return f
}

// load reports false if a live server has taken the item away since the pass.
func (it *Item) load(shard *recovery.Shard, chunk slabs.Item) bool {
	it.shard, it.chunk, it.key = shard, chunk, append(it.key[:0], chunk.Key()...)
	it.fields = it.readFields()
	return !it.file.live || it.stillThere()
}

// stillThere reports whether the chunk holds a sound item with the key and the fields.
func (it *Item) stillThere() bool {
	cpu.LoadFence()
	if !it.fields.flags.Has(slabs.ItemLinked) || it.fields.valueLen > dump.MaxValueLen || !it.shard.Arena.Intact(it.chunk) {
		return false
	}
	cpu.LoadFence()
	now := it.readFields()
	return now.flags.Has(slabs.ItemLinked) && now.ofValue() == it.fields.ofValue() && bytes.Equal(it.key, it.chunk.Key())
}

// Key returns the key.
func (it *Item) Key() []byte { return it.key }

// Expired reports whether the item's time is up.
func (it *Item) Expired() bool { return it.fields.expiry.Reached(it.file.super.Clock) }

func (it *Item) ttl() *int64 {
	if expiry := it.fields.expiry; expiry != 0 {
		return new(int64(expiry) - int64(it.file.super.Clock))
	}
	return nil
}

func (it *Item) valueLen() int64 {
	if it.chunk.OnFlash() {
		return int64(it.fields.ref.ValueLen)
	}
	return int64(it.fields.valueLen)
}

func (it *Item) idle() int64 { return int64(it.fields.idle) }

func (it *Item) footprint() int64 { return int64(it.fields.footprint) }

// Copy copies the item into dst. It reports false if a live server changed the
// item meanwhile: a copy counts only if the checksum held between it and an equal one.
func (it *Item) Copy(dst *dump.Item) bool {
	whole := it.copyOnce(dst)
	if !it.file.live {
		return whole
	}
	return whole && it.stillThere() && it.copyOnce(&it.second) && bytes.Equal(it.key, it.chunk.Key()) && bytes.Equal(dst.Value, it.second.Value)
}

func (it *Item) copyOnce(dst *dump.Item) (whole bool) {
	fields := &it.fields
	*dst = dump.Item{
		Key: it.key, Value: dst.Value[:0], Flags: fields.clientFlags, ExpiresAt: it.file.unix(fields.expiry),
		Stale: fields.flags.Has(slabs.ItemStale), BinaryKey: fields.flags.Has(slabs.ItemKeyBinary),
	}
	if it.chunk.OnFlash() {
		value, err := it.file.flash.value(it.key, fields.ref)
		dst.Value = append(dst.Value, value...)
		return err == nil
	}
	if it.chunk.ValueLen() != fields.valueLen {
		return false
	}
	if it.pieces, whole = it.shard.Arena.Value(it.pieces[:0], it.chunk); whole {
		for _, piece := range it.pieces {
			dst.Value = append(dst.Value, piece...)
		}
	}
	return whole
}

// DumpHeader describes the cache for a dump of it. The items are as old as the last
// time that they were served: whatever changed since has passed them by.
func (f *File) DumpHeader() dump.Header {
	current := f.wall().Sooner(cmp.Or(f.super.Served, f.super.Created))
	return dump.Header{CreatedAt: int64(current), CacheBytes: f.store.Size(), MaxItemBytes: f.super.MaxItemSize}
}

// Summary is an item's line in a list.
type Summary struct {
	Key         string        `json:"key"`
	ValueBytes  int64         `json:"value_bytes"`
	TTLSeconds  *int64        `json:"ttl_seconds"` // nil if it never expires; zero or less if it has
	IdleSeconds int64         `json:"idle_seconds"`
	Class       slabs.ClassID `json:"class"`
	OnFlash     bool          `json:"on_flash,omitempty"`
}

// Summary sums the item up.
func (it *Item) Summary() Summary {
	return Summary{printable.Key(it.key), it.valueLen(), it.ttl(), it.idle(), it.chunk.QueueClass(), it.chunk.OnFlash()}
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
	chunk, arena, fields := it.chunk, it.shard.Arena, &it.fields
	meta := Meta{
		Summary: it.Summary(), Header: headerOf(chunk, fields.flags), ItemBytes: int64(fields.size), MemoryBytes: it.footprint(),
		Flags: fields.clientFlags, CAS: fields.cas, ExpiresAt: unlessZero(it.file.unix(fields.expiry)),
		Shard: arena.Shard(), Page: chunk.Offset().Page(),
		Queue: queueNames[lru.QueueOf(fields.flags)], Hits: fields.flags.Hits(),
	}
	for range it.parts {
		meta.Parts++
	}
	return meta
}

// parts yields each part of a large value, and how many of its bytes are used.
func (it *Item) parts(yield func(slabs.Item, int64) bool) {
	left := it.fields.valueLen - len(it.chunk.Inline())
	for chain := it.shard.Arena.Chain(it.chunk); left > 0 && chain.Next(); {
		used := min(left, len(chain.Bytes()))
		left -= used
		if !yield(chain.Part(), int64(used)) {
			return
		}
	}
}

// chunks is parts, after the chunk that has the item's header.
func (it *Item) chunks(yield func(slabs.Item, int64) bool) {
	if yield(it.chunk, int64(it.fields.size-it.fields.valueLen+len(it.chunk.Inline()))) {
		it.parts(yield)
	}
}
