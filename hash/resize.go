package hash

import (
	"slices"

	"github.com/warmcached/warmcached/mmapstore"
)

// Keys can come with hashes that are alike: a listing gives them in the order of their
// slices. So the table is resized by what each page would then hold, not by its count.
const (
	fullestAfterGrowing   = slotsPerPage * 93 / 100
	fullestAfterShrinking = slotsPerPage * 3 / 4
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

// loads is the number of entries in each slice.
type loads [Slices]int32

func (t *Table) loads() (l loads) {
	for _, id := range t.Pages() {
		for p, slot := t.page(id), 0; slot < slotsPerPage; slot++ {
			if e := p.get(slot); e != 0 {
				l[e.tag().slice()]++
			}
		}
	}
	return l
}

// fullest returns the most entries that any of a number of pages would have.
func (l *loads) fullest(pages int) int32 {
	var held [maxPages]int32
	for slice, page := range ownersOf(pages) {
		held[page] += l[slice]
	}
	return slices.Max(held[:pages])
}

// Shortfall returns the fewest pages to add so that the table is not Crowded and no
// page is nearly full. It is zero if that holds already, or if the table would need
// more than limit pages in all.
func (t *Table) Shortfall(limit int) int {
	have, l := len(t.Pages()), t.loads()
	for pages := max(have, 1); pages <= min(limit, maxPages); pages++ {
		if t.Len() < capacity(pages) && l.fullest(pages) <= fullestAfterGrowing {
			return pages - have
		}
	}
	return 0
}

// Grow is [Table.Expand] with one page.
func (t *Table) Grow(added mmapstore.PageID) { t.Expand([]mmapstore.PageID{added}) }

// Expand adds taken pages, and moves into them their share of the entries. Those are
// copied, then the directory is committed, then the originals go. If they do not fit,
// it frees the pages, leaves the table as it was, and reports false.
func (t *Table) Expand(added []mmapstore.PageID) bool {
	old := t.Pages()
	for _, id := range added {
		t.file.View(id.Offset()).Zero(0, mmapstore.PageSize)
		t.file.Assign(id, t.arena.Owner(mmapstore.IndexPage))
	}
	next := newDirectory(append(old, added...))
	if !t.copyStrays(old, next) {
		for _, id := range added {
			t.file.Release(id, t.arena.Shard())
		}
		return false
	}
	t.commit(next.pages)
	t.removeStrays(old)
	return true
}

// Shrink empties the last page of a Sparse table into the others, and releases it.
// It leaves the table as it was if that would crowd any of them.
func (t *Table) Shrink() {
	old, l := t.Pages(), t.loads()
	kept, last := old[:len(old)-1], old[len(old)-1:]
	if l.fullest(len(kept)) > fullestAfterShrinking {
		return
	}
	if !t.copyStrays(last, newDirectory(kept)) {
		t.removeStrays(kept)
		return
	}
	t.commit(kept)
	t.file.Release(last[0], t.arena.Shard())
}

// copyStrays copies the entries of some pages that the next directory has elsewhere.
// It stops at the first that finds no room.
func (t *Table) copyStrays(pages []mmapstore.PageID, next *directory) bool {
	for _, id := range pages {
		for p, slot := t.page(id), 0; slot < slotsPerPage; slot++ {
			e := p.get(slot)
			to := next.pageFor(e.tag())
			if e != 0 && to != id && !t.page(to).place(pairOf(slot/slotsPerBucket, e.tag()), e) {
				return false
			}
		}
	}
	return true
}

// removeStrays clears the entries of some pages that the directory has elsewhere.
func (t *Table) removeStrays(pages []mmapstore.PageID) {
	d := t.dir.Load()
	for _, id := range pages {
		for p, slot := t.page(id), 0; slot < slotsPerPage; slot++ {
			if e := p.get(slot); e != 0 && d.pageFor(e.tag()) != id {
				p.set(slot, 0)
			}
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
