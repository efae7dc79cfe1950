package hash

import (
	"slices"

	"github.com/warmcached/warmcached/mmapstore"
)

// Crowded reports whether the table should grow before it takes another entry.
func (t *Table) Crowded() bool { return t.Len() >= t.capacity }

// CanGrow reports whether the directory has room for another page.
func (t *Table) CanGrow() bool { return len(t.Pages()) < maxPages }

// Sparse reports whether the table would be half empty even with a page less.
func (t *Table) Sparse() bool {
	n := len(t.Pages())
	return n > 1 && t.Len() < capacity(n-1)/2
}

// Grow adds a taken page, and moves into it one page's share of the entries.
// They are copied, then the directory is committed, then the originals go.
func (t *Table) Grow(added mmapstore.PageID) {
	old := t.Pages()
	t.file.View(added.Offset()).Zero(0, mmapstore.PageSize)
	t.file.Assign(added, t.arena.Owner(mmapstore.IndexPage))
	next := newDirectory(append(old, added))
	for _, id := range old {
		t.copyStrays(id, next)
	}
	t.commit(next.pages)
	for _, id := range old {
		for p, slot := t.page(id), 0; slot < slotsPerPage; slot++ {
			if e := p.get(slot); next.pageFor(e.tag()) != id && e != 0 {
				p.set(slot, 0)
			}
		}
	}
}

// Shrink empties the last page into the others and releases it. The table must
// be Sparse.
func (t *Table) Shrink() {
	old := t.Pages()
	last, next := old[len(old)-1], newDirectory(old[:len(old)-1])
	t.copyStrays(last, next)
	t.commit(next.pages)
	t.file.Release(last, t.arena.Shard())
}

// copyStrays copies the entries of a page that the next directory has elsewhere.
func (t *Table) copyStrays(id mmapstore.PageID, next *directory) {
	for p, slot := t.page(id), 0; slot < slotsPerPage; slot++ {
		e := p.get(slot)
		if to := next.pageFor(e.tag()); to != id && e != 0 && !t.page(to).place(pairOf(slot/slotsPerBucket, e.tag()), e) {
			t.arena.Fault()
		}
	}
}

// Move copies one of the table's pages to a taken page, and releases it.
func (t *Table) Move(from, to mmapstore.PageID) {
	pages := slices.Clone(t.Pages())
	pages[slices.Index(pages, from)] = to
	t.file.View(to.Offset()).Write(0, t.file.View(from.Offset()).Bytes(0, mmapstore.PageSize))
	t.file.Assign(to, t.arena.Owner(mmapstore.IndexPage))
	t.commit(pages)
	t.file.Release(from, t.arena.Shard())
}

// Clear empties the table. It keeps the first of the shard's index pages that
// it is given, as many as suit the number of entries to come, and releases the
// others. Ghosts stay, as far as their pages do.
func (t *Table) Clear(pages []mmapstore.PageID, entries int) {
	keep := 0
	for keep < min(len(pages), maxPages) && capacity(keep) < entries {
		keep++
	}
	t.commit(nil)
	t.setLen(0)
	for _, id := range pages[keep:] {
		t.file.Release(id, t.arena.Shard())
	}
	for _, id := range pages[:keep] {
		for p, slot := t.page(id), 0; slot < slotsPerPage; slot++ {
			if p.get(slot) != 0 {
				p.view.Put64(slot*slotSize, p.word(slot)&^entryMask)
			}
		}
	}
	t.commit(slices.Clone(pages[:keep]))
}
