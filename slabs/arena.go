package slabs

import (
	"sync/atomic"

	"github.com/warmcached/warmcached/mmapstore"
)

// Each class has a free list in the shard's header, and a count of its pages.
const (
	pageCountAt    = ListSize
	freeRecordSize = ListSize + 4

	_ = uint(mmapstore.QueueSection - mmapstore.FreeListSection - freeRecordSize*mmapstore.Section(ChainClass+1))
)

func recordAt(class ClassID) int { return int(class) * freeRecordSize }

// Arena is one shard's pages and chunks.
type Arena struct {
	file    *mmapstore.File
	classes *Classes
	header  mmapstore.View
	seed    uint32
	epoch   atomic.Uint32
	shard   mmapstore.ShardID
	faulty  bool

	// Soonest is a time before which none of the arena's items expires, or zero
	// if none does. The arena lowers it; whoever removes expired items raises it.
	Soonest mmapstore.Seconds

	pins map[mmapstore.Offset]int
}

// NewArena attaches to a shard of the file. It reads none of its pages.
func NewArena(file *mmapstore.File, classes *Classes, shard mmapstore.ShardID) *Arena {
	a := &Arena{
		file: file, classes: classes, shard: shard, Soonest: 1,
		header: file.View(shard.Header(mmapstore.FreeListSection)),
		seed:   uint32(file.Superblock().Seed),
	}
	a.SetEpoch(file.Epoch())
	return a
}

// File returns the file that the arena is in.
func (a *Arena) File() *mmapstore.File { return a.file }

// Classes returns the arena's size classes.
func (a *Arena) Classes() *Classes { return a.classes }

// Shard returns the arena's shard.
func (a *Arena) Shard() mmapstore.ShardID { return a.shard }

// Epoch returns the epoch of the pages that the arena takes for its own.
func (a *Arena) Epoch() mmapstore.Epoch { return mmapstore.Epoch(a.epoch.Load()) }

// SetEpoch sets the epoch of the pages that the arena takes for its own.
func (a *Arena) SetEpoch(epoch mmapstore.Epoch) { a.epoch.Store(uint32(epoch)) }

// Owner returns the page table entry for a page of the arena's shard.
func (a *Arena) Owner(kind mmapstore.Kind) mmapstore.Owner {
	return mmapstore.Owner{Shard: a.shard, Epoch: a.Epoch(), Kind: kind}
}

// Faulty reports whether a step was skipped because the shard's links or counts
// were wrong. Its items are as they should be, but it needs the recovery pass.
func (a *Arena) Faulty() bool { return a.faulty }

// Fault records that the shard needs the recovery pass.
func (a *Arena) Fault() { a.faulty = true }

// ClearFault records that the shard has had the recovery pass.
func (a *Arena) ClearFault() { a.faulty = false }

// Chunk follows a link. It fails unless off is the start of a chunk in one of
// the arena's pages, and the chunk's class and lengths suit that page.
func (a *Arena) Chunk(off mmapstore.Offset) (Item, bool) {
	if !a.file.Contains(off, minChunkSize) {
		return Item{}, false
	}
	if it, ok := a.chunkOf(off, ClassID(a.file.KindOwnedBy(off.Page(), a.shard, a.Epoch()))); ok {
		return it, true
	}
	return a.chunkOf(off, a.ClassOf(off.Page())) // The entry's first copy may be the damaged thing.
}

func (a *Arena) chunkOf(off mmapstore.Offset, class ClassID) (Item, bool) {
	size, at := a.classes.Size(class), int(off%mmapstore.PageSize)
	if size == 0 || a.classes.Index(class, at)*size != at || at+size > mmapstore.PageSize {
		return Item{}, false
	}
	it := a.at(off)
	return it, it.shape.class() == class && it.shape.end() <= size
}

// Peek is the quick form of [Arena.Chunk], for links that the recovery pass has
// validated. It only makes sure that reading the item stays inside the file.
func (a *Arena) Peek(off mmapstore.Offset) (Item, bool) {
	if off == 0 || !a.file.Contains(off, minChunkSize) {
		return Item{}, false
	}
	it := a.at(off)
	return it, a.file.Contains(off, it.shape.end())
}

// Nth returns the nth chunk of a page of the given class. If its header does not
// suit the class, ok is false and only the header may be read.
func (a *Arena) Nth(page mmapstore.PageID, class ClassID, n int) (it Item, ok bool) {
	size := a.classes.Size(class)
	it = a.at(page.Offset() + mmapstore.Offset(n*size))
	return it, it.shape.class() == class && it.shape.end() <= size
}

// ClassOf returns the class of one of the arena's pages, or zero for any other,
// such as one that the file has lost by shrinking.
func (a *Arena) ClassOf(page mmapstore.PageID) ClassID {
	if page >= a.file.Pages() {
		return 0
	}
	owner, _ := a.file.Owner(page)
	if owner != a.Owner(owner.Kind) || a.classes.Size(ClassID(owner.Kind)) == 0 {
		return 0
	}
	return ClassID(owner.Kind)
}

func (a *Arena) at(off mmapstore.Offset) Item {
	view := a.file.View(off)
	return Item{view, off, shape(view.Uint32(shapeAt))}
}

// FreeList returns the class's free chunks. ChainClass never has any: its
// chunks are whole pages, which go back to the file.
func (a *Arena) FreeList(class ClassID) List {
	return a.List(a.header, recordAt(class))
}

// FreeListRecord returns where the class's free list is, for prefetching.
func FreeListRecord(class ClassID) mmapstore.Section {
	return mmapstore.FreeListSection + mmapstore.Section(recordAt(class))
}

// SparePages returns how many pages the class's free chunks would fill.
func (a *Arena) SparePages(class ClassID) int {
	return a.FreeList(class).Len() / a.classes.PerPage(class)
}

// Pages returns the number of pages that the class has.
func (a *Arena) Pages(class ClassID) int {
	return int(a.header.Uint32(recordAt(class) + pageCountAt))
}

// SetPages corrects the number of pages that the class has.
func (a *Arena) SetPages(class ClassID, pages int) {
	a.header.Put32(recordAt(class)+pageCountAt, uint32(pages))
}

// Cut turns a taken page into free chunks of a class below ChainClass. Every
// header is written before the page table names the class, so that what the
// page held before can never read as an item.
func (a *Arena) Cut(page mmapstore.PageID, class ClassID) {
	free, size := a.FreeList(class), a.classes.Size(class)
	for n := range a.classes.PerPage(class) {
		a.blank(page.Offset()+mmapstore.Offset(n*size), class, 0, ItemSlabbed)
	}
	a.assign(page, class)
	for n := a.classes.PerPage(class) - 1; n >= 0; n-- {
		free.Push(a.at(page.Offset() + mmapstore.Offset(n*size)))
	}
}

func (a *Arena) blank(off mmapstore.Offset, class ClassID, fixed, state Flags) Item {
	it := Item{a.file.View(off), off, newShape(0, fixed, class, 0)}
	it.reset(state)
	return it
}

func (a *Arena) assign(page mmapstore.PageID, class ClassID) {
	a.file.Assign(page, a.Owner(mmapstore.Kind(class)))
	a.SetPages(class, a.Pages(class)+1)
}

// Release gives back a page none of whose chunks is in use or on a list.
func (a *Arena) Release(page mmapstore.PageID, class ClassID) {
	a.file.Release(page, a.shard)
	a.SetPages(class, a.Pages(class)-1)
}

// take removes a chunk from the class's free list.
func (a *Arena) take(class ClassID) (mmapstore.Offset, bool) {
	free := a.FreeList(class)
	it, ok := free.head()
	if !ok || it.Flags() != ItemSlabbed || it.Class() != class {
		a.Fault()
		return 0, false
	}
	free.Remove(it)
	return it.off, true
}

// FreeChunk puts one chunk on its free list, whatever it holds, or releases it
// if it is a whole page.
func (a *Arena) FreeChunk(off mmapstore.Offset, class ClassID) {
	if class == ChainClass {
		a.Release(off.Page(), class)
		return
	}
	a.FreeList(class).Push(a.blank(off, class, 0, ItemSlabbed))
}

// Free frees an unlinked item and its parts. If it is pinned, the last
// [Arena.Unpin] does so instead.
func (a *Arena) Free(it Item) {
	if a.Pinned(it) {
		return
	}
	if it.shape.flags().Has(ItemChained) {
		a.freeParts(it)
	}
	a.FreeChunk(it.off, it.Class())
}

func (a *Arena) freeParts(it Item) {
	chain := a.Chain(it)
	for chain.Next() {
		if chain.part.Prev() != it.off {
			a.Fault()
			return
		}
		a.FreeChunk(chain.part.off, chain.part.Class())
	}
	if !chain.whole() {
		a.Fault()
	}
}
