package tier

import (
	"sync/atomic"

	"github.com/warmcached/warmcached/hash"
)

// droppedKeys remembers keys whose values flash has dropped, so that a later miss can be
// counted as flash's although the stub is gone. It is a table of fixed size, in which a new
// key overwrites an older one. Only stats depend on it.
type droppedKeys struct {
	table atomic.Pointer[fingerprints] // nil until the first drop
}

type fingerprints [1 << 17]atomic.Uint32 // 512 KiB

func fingerprint(h hash.Hash) uint32 { return uint32(h>>32) | 1 }

func (d *droppedKeys) add(h hash.Hash) {
	if d.table.Load() == nil {
		d.table.CompareAndSwap(nil, new(fingerprints))
	}
	table := d.table.Load()
	table[uint64(h)%uint64(len(table))].Store(fingerprint(h))
}

// take reports whether a key is remembered, and forgets it.
func (d *droppedKeys) take(h hash.Hash) bool {
	table := d.table.Load()
	if table == nil {
		return false
	}
	entry := &table[uint64(h)%uint64(len(table))]
	return entry.Load() == fingerprint(h) && entry.Swap(0) != 0
}
