package slabs

import "github.com/warmcached/warmcached/mmapstore"

// Duplicate copies an item into a free chunk of its class, links included. The
// copy shares the original's parts and is not linked: commit it with
// [Item.SetFlags], and give up the original with [Item.Unlink] alone.
func (a *Arena) Duplicate(it Item) (Item, bool) {
	off, ok := a.take(it.Class())
	if !ok {
		return Item{}, false
	}
	dup := Item{a.file.View(off), off, it.shape}
	dup.view.Put64(shapeAt, it.view.Uint64(shapeAt)&^(stateFlags<<32))
	dup.view.Write(nextAt, it.view.Bytes(nextAt, it.shape.end()-nextAt))
	dup.view.Put64(sealAt, it.view.Uint64(sealAt))
	a.noteExpiry(off.Page(), it.Expiry())
	for chain := a.Chain(dup); chain.Next(); {
		chain.part.Claim(off)
	}
	return dup, true
}

// OwnerOf returns the item that a part belongs to.
func (a *Arena) OwnerOf(part Item) (Item, bool) {
	owner, ok := a.Chunk(part.Prev())
	return owner, ok && owner.Flags().Has(ItemChained)
}

// MovePart copies a part of an unpinned item elsewhere, and commits the move by
// changing the one link that leads to it. A whole page moves to the taken page
// given; any other part moves to a free chunk. The original is left on no list.
func (a *Arena) MovePart(owner, part Item, page mmapstore.PageID) bool {
	before, chain := owner, a.Chain(owner)
	for chain.Next() && chain.part.off != part.off {
		before = chain.part
	}
	off, ok := page.Offset(), chain.part.off == part.off
	if ok && part.Class() != ChainClass {
		off, ok = a.take(part.Class())
	}
	if !ok {
		a.Fault()
		return false
	}
	moved := a.blank(off, part.Class(), ItemPart, 0)
	moved.view.Write(nextAt, part.view.Bytes(nextAt, chainHeaderSize-nextAt+chain.held))
	if part.Class() == ChainClass {
		a.assign(page, ChainClass)
	}
	before.view.Commit64(chainLinkAt, uint64(off))
	return true
}
