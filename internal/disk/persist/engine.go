package persist

import (
	"slices"

	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/cache/tier"
	"github.com/warmcached/warmcached/internal/cache/transfer"
	"github.com/warmcached/warmcached/internal/disk/flash"
	"github.com/warmcached/warmcached/internal/disk/persist/folder"
	"github.com/warmcached/warmcached/internal/sys/fault"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// Engine is all that a store needs of a cache.
type Engine interface {
	Start() cache.Start
	Size() int64
	Shards() int
	Superblock() mmapstore.Superblock
	Epoch() mmapstore.Epoch
	Learned() uint64
	Observe(observer cache.Observer)
	NewTransfer() Transfer
}

// Transfer moves items in and out of a cache that is serving. It is for one goroutine.
type Transfer interface {
	// ExportShard shows a shard's items under its lock, each queue from its newest.
	ExportShard(id int, visit func(*Exported))
	// ExportKeys does the same for the items that have the given hashes.
	ExportKeys(hashes []hash.Hash, visit func(*Exported))
	// Import adds, at the cold end of their queues, the items that are absent, have room and
	// pass admit, which is called under the shard's lock. It returns how many.
	Import(entries []folder.Entry, admit func(hash.Hash) bool) int
}

// Exported is an item in the cache.
type Exported struct {
	folder.Item
	Value [][]byte
	Hash  hash.Hash
}

// EngineOf returns the engine of an open cache.
func EngineOf(c *cache.Cache) Engine { return engine{c} }

type engine struct{ *cache.Cache }

func (e engine) Shards() int                      { return len(e.Cache.Shards.All()) }
func (e engine) Superblock() mmapstore.Superblock { return e.File().Superblock() }
func (e engine) Epoch() mmapstore.Epoch           { return e.File().Epoch() }
func (e engine) Learned() uint64                  { return e.Policy.Learned() }
func (e engine) Observe(observer cache.Observer)  { e.Cache.Shards.Observe(observer) }
func (e engine) NewTransfer() Transfer {
	return &converter{transfer: e.Cache.NewTransfer(), flash: e.Flash}
}
func (e engine) SetLoading(loading func() bool) { e.Flash.SetLoading(loading) }

// converter turns the cache's records into the folder's items, and back.
type converter struct {
	transfer *transfer.Transfer
	flash    *tier.Tier
	exported Exported
	records  []transfer.Record
	values   [][]byte
}

func (c *converter) ExportShard(id int, visit func(*Exported)) {
	fault.Guard(func() { c.transfer.ExportShard(id, c.converting(visit)) })
}

func (c *converter) ExportKeys(hashes []hash.Hash, visit func(*Exported)) {
	fault.Guard(func() { c.transfer.ExportKeys(hashes, c.converting(visit)) })
}

func (c *converter) converting(visit func(*Exported)) func(*transfer.Record) {
	return func(r *transfer.Record) {
		e := &c.exported
		e.Key, e.Value, e.Hash, e.CAS, e.ClientFlags = r.Key, r.Value, r.Hash, r.CAS, r.ClientFlags
		e.Expiry, e.Accessed, e.Flags, e.Age = r.Expiry, r.Accessed, r.Flags, uint8(min(r.Age, 255))
		e.OnFlash = r.Flags.Has(slabs.ItemOnFlash)
		visit(e)
	}
}

func (c *converter) Import(entries []folder.Entry, admit func(hash.Hash) bool) (imported int) {
	c.records, c.values = c.records[:0], slices.Grow(c.values[:0], len(entries))[:len(entries)]
	bytes := 0
	for i := range entries {
		e := &entries[i]
		flags := e.Flags
		if e.OnFlash { // Its pointer must never pass for a value.
			if !c.flash.Holds(flash.ParsePointer(e.Value, len(e.Key))) {
				continue
			}
			c.flash.AllowStubs()
			flags |= slabs.ItemOnFlash
		}
		c.values[i], bytes = e.Value, bytes+len(e.Value)
		c.records = append(c.records, transfer.Record{
			Key: e.Key, Value: c.values[i : i+1], Hash: e.Hash, CAS: e.CAS, ClientFlags: e.ClientFlags,
			Expiry: e.Expiry, Accessed: e.Accessed, Flags: flags, Age: uint32(e.Age),
		})
	}
	add := func() { fault.Guard(func() { imported = c.transfer.Import(c.records, admit) }) }
	if c.flash.Store() != nil { // What a smaller memory has no room for goes to flash.
		c.flash.WithRoom(bytes, add)
	} else {
		add()
	}
	return imported
}
