package slabs

import "github.com/warmcached/warmcached/mmapstore"

// Duplicate copies an item into a free chunk of its class, links and stamp included.
// The copy shares the original's parts and is not linked: commit it with
// [Item.SetFlags], and give up the original with [Item.Unlink] alone.
func (a *Arena) Duplicate(it Item) (Item, bool) {
	off, ok := a.take(it.Class())
	if !ok {
		return Item{}, false
	}
	dup := Item{a.file.View(off), off, it.shape}
	dup.view.Put64(shapeAt, it.view.Uint64(shapeAt)&^(stateFlags<<32))
	dup.view.Write(nextAt, it.view.Bytes(nextAt, a.classes.Size(it.Class())-nextAt))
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

// MovePart finds a part of an unpinned item, and moves it as [Chain.Move] does.
func (a *Arena) MovePart(owner, part Item, page mmapstore.PageID) bool {
	for chain := a.Chain(owner); chain.Next(); {
		if chain.part.off == part.off {
			return chain.Move(page)
		}
	}
	a.Fault()
	return false
}

// Move copies the current part of an unpinned item elsewhere, and commits the move by
// changing the one link that leads to it. A whole page moves to the taken page
// given; any other part moves to a free chunk. The original is left on no list.
func (c *Chain) Move(page mmapstore.PageID) bool {
	a, class, off := c.arena, c.part.Class(), page.Offset()
	if class != ChainClass {
		var ok bool
		if off, ok = a.take(class); !ok {
			return false
		}
	}
	moved := a.blank(off, class, ItemPart, 0)
	moved.view.Write(nextAt, c.part.view.Bytes(nextAt, chainHeaderSize-nextAt+c.held))
	if class == ChainClass {
		a.assign(page, ChainClass)
	}
	c.before.Commit64(chainLinkAt, uint64(off))
	c.part = moved
	return true
}
