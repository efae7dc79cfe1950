package slabs

import (
	"slices"

	"github.com/warmcached/warmcached/mmapstore"
)

// Draft is an item that is about to be written.
type Draft struct {
	Key         []byte
	Bulk        *Bulk  // the first BulkLen bytes of the value; nil if there are none
	Rest        []byte // the other bytes of the value
	CAS         uint64 // zero for none
	ClientFlags uint32
	Expiry      mmapstore.Seconds
	Flags       Flags // Build uses only ItemStale, ItemKeyBinary and ItemOnFlash

	Spare    int     // bytes to leave free in the item's own chunk
	MinClass ClassID // the smallest class that its own chunk may have
}

// Layout is the chunks that a draft needs, besides the pages of its Bulk.
type Layout struct {
	Class      ClassID // of the item's own chunk
	PartClass  ClassID
	Parts      int
	QueueClass ClassID
	// A fifth field would keep it out of registers, which costs a store a twentieth.
}

// flags returns the flags of the draft's shape, apart from ItemChained.
func (d *Draft) flags() Flags {
	flags := d.Flags & (ItemStale | ItemKeyBinary | ItemOnFlash)
	if d.CAS != 0 {
		flags |= ItemCAS
	}
	if d.ClientFlags != 0 {
		flags |= ItemClientFlags
	}
	return flags
}

// Plan works out the draft's layout.
func (c *Classes) Plan(d *Draft) Layout {
	l, inline := Layout{PartClass: c.largest}, len(d.Rest)
	fixed := newShape(len(d.Key), d.flags(), 0, 0).end() + d.Spare
	chained := d.Bulk != nil || fixed+inline > MaxChunkSize
	if chained {
		fixed = newShape(len(d.Key), d.flags()|ItemChained, 0, 0).end() + d.Spare
		for ; fixed+inline > MaxChunkSize; l.Parts++ {
			inline = max(0, inline-partCapacity)
		}
	}
	l.Class = max(c.Fit(fixed+inline), min(d.MinClass, c.largest))
	l.QueueClass = l.Class
	if chained {
		l.QueueClass = ChainClass
	}
	return l
}

func (l Layout) shape(d *Draft) shape {
	flags := d.flags()
	if l.QueueClass == ChainClass {
		flags |= ItemChained
	}
	return newShape(len(d.Key), flags, l.Class, max(0, len(d.Rest)-l.Parts*partCapacity))
}

// Build writes and seals the draft, in chunks from free lists that must hold
// enough of them. The item is not yet linked. On success the Bulk's pages belong
// to the item, and the Bulk is empty.
func (a *Arena) Build(d *Draft, l Layout) (Item, bool) {
	off, ok := a.take(l.Class)
	if !ok {
		return Item{}, false
	}
	it := Item{a.file.View(off), off, l.shape(d)}
	it.view.Put64(shapeAt, uint64(it.shape))
	inParts := len(d.Rest) - it.shape.inline()
	if l.QueueClass == ChainClass && !a.buildChain(it, d.Bulk, d.Rest[:inParts]) {
		return Item{}, false
	}
	if d.CAS != 0 {
		it.view.Put64(it.shape.casAt(), d.CAS)
	}
	if d.ClientFlags != 0 {
		it.view.Put32(it.shape.clientFlagsAt(), d.ClientFlags)
	}
	it.view.Write(it.shape.keyAt(), d.Key)
	it.view.Write(it.shape.valueAt(), d.Rest[inParts:])
	it.view.Put64(sealAt, seal(a.bodySum(it), d.Expiry))
	a.noteExpiry(off.Page(), d.Expiry)
	return it, true
}

// buildChain gives the item its parts: the bulk's pages, then chunks for rest.
// It takes the chunks first, since that is the one step that can fail.
func (a *Arena) buildChain(it Item, bulk *Bulk, rest []byte) bool {
	if bulk == nil {
		bulk = &Bulk{}
	}
	var next mmapstore.Offset
	addPart := func(off mmapstore.Offset, class ClassID) Item {
		part := a.blank(off, class, ItemPart, 0)
		part.Claim(it.off)
		part.view.Put64(chainLinkAt, uint64(next))
		next = off
		return part
	}
	parts := make([]mmapstore.View, 0, mmapstore.PageSize/MaxChunkSize)
	for range ceilDiv(len(rest), partCapacity) {
		off, ok := a.take(a.classes.largest)
		if !ok {
			return false
		}
		parts = append(parts, addPart(off, a.classes.largest).view)
	}
	slices.Reverse(parts) // A chain is linked from its end.
	size, sum := bulk.size+len(rest), mmapstore.Scatter(parts, chainHeaderSize, partCapacity, rest, bulk.sum)
	for _, page := range slices.Backward(bulk.Pages) {
		addPart(page.Offset(), ChainClass)
		a.assign(page, ChainClass)
	}
	bulk.Reset()
	it.view.Put64(chainLinkAt, uint64(next))
	it.view.Put32(it.shape.chainInfoAt(), uint32(size))
	it.view.Put32(it.shape.chainInfoAt()+4, sum)
	return true
}
