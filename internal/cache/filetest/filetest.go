// Package filetest sets up storage for the tests of the packages that build on
// slabs. It panics where they could not go on.
package filetest

import (
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// Arena returns the one shard of an empty 16 MiB cache with no name. Close its
// File when done.
func Arena() *slabs.Arena {
	super := mmapstore.Superblock{Shards: 1, Seed: 1, ChunkSizes: slabs.ChunkSizes(0, 0)}
	file, err := mmapstore.Ephemeral()
	check(err)
	check(file.Format(16<<20, super, func() {}))
	classes, err := slabs.NewClasses(super.ChunkSizes)
	check(err)
	return slabs.NewArena(file, classes, 0)
}

// Page takes a free page.
func Page(arena *slabs.Arena) mmapstore.PageID {
	page, ok := arena.File().Take()
	if !ok {
		panic("no page is free")
	}
	return page
}

// Build writes an item that is not yet linked, with whatever pages that takes.
func Build(arena *slabs.Arena, key string, value []byte) slabs.Item {
	draft, bulk := slabs.Draft{Key: []byte(key), Rest: value}, new(slabs.Bulk)
	for bulk.Len() < slabs.BulkLen(len(value)) {
		bulk.Pages = append(bulk.Pages, Page(arena))
		draft.Bulk, draft.Rest = bulk, draft.Rest[bulk.Write(arena.File(), draft.Rest):]
	}
	layout := arena.Classes().Plan(&draft)
	for _, class := range [...]slabs.ClassID{layout.Class, layout.PartClass} {
		for arena.FreeList(class).Len() <= layout.Parts {
			arena.Cut(Page(arena), class)
		}
	}
	it, ok := arena.Build(&draft, layout)
	if !ok {
		panic("the free lists are damaged")
	}
	return it
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}
