package cache

import (
	"github.com/warmcached/warmcached/internal/cache/large"
	"github.com/warmcached/warmcached/internal/cache/tier"
	"github.com/warmcached/warmcached/slabs"
)

// Item describes what a command found or stored.
type Item struct {
	Value       []byte    // a copy, unless Pin is held
	Pin         large.Pin // if held, the value is in Pieces, and the caller must release it
	Pieces      [][]byte
	Len         int // of the value
	Size        int // of the header, key and value
	CAS         uint64
	Number      uint64 // the result of arithmetic
	ClientFlags uint32
	Expiry      Seconds

	// These are from before the command.
	PriorExpiry Seconds
	Idle        uint32
	Flags       slabs.Flags
	Found       bool

	Class slabs.ClassID
	Won   bool // the client has the right to recache it
}

// casOf returns the CAS value that clients see.
func (c *Cache) casOf(it slabs.Item) uint64 {
	if cas := it.CAS(); cas != 0 {
		return cas
	}
	return c.defaultCAS
}

func (w *Worker) describe(out *Item, it slabs.Item) {
	out.Len, out.Size, out.Class = it.ValueLen(), it.Size(), it.QueueClass()
	out.CAS, out.ClientFlags, out.Expiry = w.cache.casOf(it), it.ClientFlags(), it.Expiry()
	out.PriorExpiry, out.Idle, out.Flags = out.Expiry, it.Idle(w.thread.Time.Now), it.Flags()
	out.Value, out.Pin, out.Won = nil, large.Pin{}, false
	if it.OnFlash() {
		out.Len, out.Class = tier.RefOf(it).ValueLen, tier.ListedClass
		out.Size += out.Len - it.ValueLen()
	}
}
