package hash

import (
	"iter"
	"slices"
	"sync/atomic"

	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// Table is one shard's index.
type Table struct {
	dir      atomic.Pointer[directory] // nil while there are no pages
	file     *mmapstore.File
	arena    *slabs.Arena
	header   mmapstore.View
	capacity int
}

// NewTable attaches to the index of the arena's shard. Call [Table.Load] or
// [Table.Clear] before anything else.
func NewTable(arena *slabs.Arena) *Table {
	file := arena.File()
	return &Table{file: file, arena: arena, header: file.View(arena.Shard().Header(mmapstore.IndexSection))}
}

// Len returns the stored number of entries.
func (t *Table) Len() int { return int(t.header.Uint32(countAt)) }

func (t *Table) setLen(n int) { t.header.Put32(countAt, uint32(n)) }

func (t *Table) page(id mmapstore.PageID) page { return page{t.file.View(id.Offset())} }

// Probe is the place of one hash in a table: its page and its pair of buckets.
// It holds until the table's pages change.
type Probe struct {
	page page
	id   mmapstore.PageID
	tag  tag
	pair pair
}

// Probe finds the place of a hash, unless the table has no pages.
func (t *Table) Probe(h Hash) (Probe, bool) {
	d := t.dir.Load()
	if d == nil {
		return Probe{}, false
	}
	id := d.pageFor(h.tag())
	return Probe{t.page(id), id, h.tag(), h.pair()}, true
}

// Buckets returns where the probe's buckets are, for prefetching.
func (p Probe) Buckets() (mmapstore.Offset, mmapstore.Offset) {
	return p.id.Offset() + mmapstore.Offset(p.pair.first)*bucketSize, p.id.Offset() + mmapstore.Offset(p.pair.second)*bucketSize
}

// Candidates is a set of a probe's slots.
type Candidates uint16

// Candidates returns the slots whose tag is the hash's. There is seldom more than
// one, but the caller must compare the key.
func (p Probe) Candidates() Candidates { return p.page.match(p.pair, p.tag) }

// Rest returns the set without its first slot.
func (c Candidates) Rest() Candidates { return c & (c - 1) }

// Offset returns what the first of the candidates names.
func (p Probe) Offset(c Candidates) mmapstore.Offset { return p.page.get(p.pair.slot(c)).offset() }

// Has reports whether a lookup of the hash would meet off.
func (t *Table) Has(h Hash, off mmapstore.Offset) bool {
	p, ok := t.Probe(h)
	return ok && p.page.find(p.pair, newEntry(p.tag, off)) >= 0
}

// HasIn is [Table.Has] for a table whose directory is lost: it tries each of the
// given index pages.
func (t *Table) HasIn(pages []mmapstore.PageID, h Hash, off mmapstore.Offset) bool {
	return slices.ContainsFunc(pages, func(id mmapstore.PageID) bool {
		return t.page(id).find(h.pair(), newEntry(h.tag(), off)) >= 0
	})
}

// MakeRoom frees a slot for the hash, moving other entries aside if it must. It fails
// if the hash's page is nearly full.
func (t *Table) MakeRoom(h Hash) bool {
	p, ok := t.Probe(h)
	return ok && p.page.vacancy(p.pair) >= 0
}

// PrefetchRoom starts loading the buckets that [Table.MakeRoom] would move entries to, if the
// probe's own are full. It needs no lock.
func (p Probe) PrefetchRoom() {
	if p.page.match(p.pair, 0) == 0 {
		p.page.prefetchOthers(int(p.pair.first))
	}
}

// AllSlots is every slot of a probe's buckets. Emptying any one makes room for its hash.
const AllSlots = ^Candidates(0)

// Insert adds an entry. It fails where [Table.MakeRoom] would.
func (t *Table) Insert(h Hash, off mmapstore.Offset) bool {
	p, ok := t.Probe(h)
	if ok = ok && p.page.place(p.pair, newEntry(p.tag, off)); ok {
		t.setLen(t.Len() + 1)
	}
	return ok
}

// Replace has an entry name another offset, with one store.
func (t *Table) Replace(h Hash, from, to mmapstore.Offset) { t.swap(h, from, newEntry(h.tag(), to)) }

// Remove deletes an entry.
func (t *Table) Remove(h Hash, off mmapstore.Offset) {
	if t.swap(h, off, 0) {
		t.setLen(t.Len() - 1)
	}
}

func (t *Table) swap(h Hash, off mmapstore.Offset, e entry) bool {
	if p, ok := t.Probe(h); ok {
		if slot := p.page.find(p.pair, newEntry(p.tag, off)); slot >= 0 {
			p.page.set(slot, e)
			return true
		}
	}
	t.arena.Fault()
	return false
}

// AddGhost remembers a hash until another takes its slot: on average, for about
// as many more calls as the table has entries.
func (t *Table) AddGhost(h Hash) {
	if p, ok := t.Probe(h); ok {
		slot := h.bucket()*slotsPerBucket + h.ghostSlot()
		p.page.mapped().Put64(slot*slotSize, uint64(p.page.get(slot))|h.ghostMark())
	}
}

// TakeGhost reports whether the hash is remembered, and forgets it. One hash in
// 500 is taken for another.
func (t *Table) TakeGhost(h Hash) bool {
	p, ok := t.Probe(h)
	slot := h.bucket()*slotsPerBucket + h.ghostSlot()
	if ok = ok && p.page.word(slot)&^entryMask == h.ghostMark(); ok {
		p.page.mapped().Put64(slot*slotSize, uint64(p.page.get(slot)))
	}
	return ok
}

// Entries yields the offsets in the slices from first up to end, unvalidated.
func (t *Table) Entries(first, end int) iter.Seq[mmapstore.Offset] {
	return func(yield func(mmapstore.Offset) bool) {
		d := t.dir.Load()
		if d == nil {
			return
		}
		var wanted [maxPages]bool
		for _, n := range d.owners[first:end] {
			wanted[n] = true
		}
		for n, id := range d.pages {
			for slot := 0; wanted[n] && slot < slotsPerPage; slot++ {
				e := t.page(id).get(slot)
				if slice := e.tag().slice(); e != 0 && slice >= first && slice < end && !yield(e.offset()) {
					return
				}
			}
		}
	}
}

// Slots returns how many entries the table's pages have room for.
func (t *Table) Slots() int { return len(t.Pages()) * slotsPerPage }

// Distance returns how many buckets a lookup that tried one after the other
// would read to reach an entry: 1 or 2, or 0 if there is no such entry.
func (t *Table) Distance(h Hash, off mmapstore.Offset) int {
	p, ok := t.Probe(h)
	if !ok {
		return 0
	}
	switch slot := p.page.find(p.pair, newEntry(p.tag, off)); {
	case slot < 0:
		return 0
	case slot/slotsPerBucket == h.bucket():
		return 1
	}
	return 2
}
