package inspect

import (
	"fmt"

	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/recovery"
	"github.com/warmcached/warmcached/slabs"
)

// PageKind says what a page is used for.
type PageKind string

// The kinds of page.
const (
	MetaPage    PageKind = "meta"
	FreePage    PageKind = "free"
	FlushedPage PageKind = "flushed"
	IndexPage   PageKind = "index"
	SlabPage    PageKind = "slab"
)

// Use is a page's kind, and the class of a slab page.
type Use struct {
	Kind  PageKind      `json:"kind"`
	Class slabs.ClassID `json:"class,omitempty"`
}

func (f *File) useOf(id mmapstore.PageID) (Use, mmapstore.ShardID) {
	owner, _ := f.store.Owner(id)
	switch class := slabs.ClassID(owner.Kind); {
	case id.IsMeta():
		return Use{Kind: MetaPage}, 0
	case owner.Kind == mmapstore.FreePage || int(owner.Shard) >= f.shards():
	case owner.Epoch != f.super.Epoch:
		return Use{Kind: FlushedPage}, owner.Shard
	case owner.Kind == mmapstore.IndexPage:
		return Use{Kind: IndexPage}, owner.Shard
	case f.classes.Size(class) != 0:
		return Use{SlabPage, class}, owner.Shard
	}
	return Use{Kind: FreePage}, 0
}

// Page is one page and its chunks.
type Page struct {
	Page   mmapstore.PageID `json:"page"`
	Offset mmapstore.Offset `json:"offset"`
	Use
	Shard      *mmapstore.ShardID `json:"shard"` // nil for a page of none
	ChunkBytes int64              `json:"chunk_bytes,omitempty"`
	Chunks     []Chunk            `json:"chunks"`
}

// Chunk is one chunk of a slab page.
type Chunk struct {
	Header
	State string        `json:"state"` // item, expired, part, free, leftover or damaged
	Fault recovery.Kind `json:"fault,omitempty"`
	Item  *Summary      `json:"item,omitempty"` // that it is, or is a part of
}

// Page describes a page. It reads the page's shard.
func (f *File) Page(id mmapstore.PageID) (Page, error) {
	if id >= f.store.Pages() {
		return Page{}, fmt.Errorf("there is no page %d: the last is %d", id, f.store.Pages()-1)
	}
	use, shard := f.useOf(id)
	page := Page{Page: id, Offset: id.Offset(), Use: use, Chunks: []Chunk{}}
	if use.Kind != MetaPage && use.Kind != FreePage {
		page.Shard = &shard
	}
	if use.Kind == SlabPage {
		w := f.newWalker()
		w.examine(shard)
		if f.live {
			w.faults = w.persistentFaults(shard)
		}
		page.ChunkBytes, page.Chunks = int64(f.classes.Size(use.Class)), w.chunksOf(id, use.Class)
	}
	return page, nil
}

func (w *walker) chunksOf(id mmapstore.PageID, class slabs.ClassID) []Chunk {
	chunks, byOffset := make([]Chunk, w.file.classes.PerPage(class)), make(map[mmapstore.Offset]*Chunk)
	for n := range chunks {
		chunk, _ := w.shard.Arena.Nth(id, class, n)
		chunks[n] = Chunk{Header: headerOf(chunk, chunk.Flags()), State: "free"}
		if w.file.live && !chunk.Flags().Has(slabs.ItemSlabbed) {
			chunks[n].State = "leftover" // It is being written or sent, unless an item claims it below.
		}
		byOffset[chunk.Offset()] = &chunks[n]
	}
	for _, fault := range w.faults {
		// A broken list is blamed on its last good member, which keeps its state.
		if c := byOffset[fault.Offset]; c != nil && c.Fault == "" {
			c.Fault = fault.Kind
			if fault.Kind != recovery.BadFreeList {
				c.State = map[bool]string{true: "damaged", false: "leftover"}[fault.Damage]
			}
		}
	}
	for it := range w.items {
		for chunk := range it.chunks {
			if c := byOffset[chunk.Offset()]; c != nil {
				c.State, c.Item = it.stateOf(chunk), new(it.Summary())
			}
		}
	}
	return chunks
}

func (it *Item) stateOf(chunk slabs.Item) string {
	switch {
	case chunk != it.chunk:
		return "part"
	case it.Expired():
		return "expired"
	}
	return "item"
}
