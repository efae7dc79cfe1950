package inspect

import (
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// Memory says where every byte of the file went: its fields add up to the file's size.
type Memory struct {
	ItemBytes      int64 `json:"item_bytes"`       // headers, keys and values of live items
	WasteBytes     int64 `json:"waste_bytes"`      // the rest of their chunks, and the ends of pages
	ExpiredBytes   int64 `json:"expired_bytes"`    // chunks of expired items
	FreeChunkBytes int64 `json:"free_chunk_bytes"` // chunks that hold no item
	FreePageBytes  int64 `json:"free_page_bytes"`  // flushed pages included
	IndexBytes     int64 `json:"index_bytes"`
	MetaBytes      int64 `json:"meta_bytes"` // superblock, page table and shard headers
}

// Portion is one field of a [Memory].
type Portion struct {
	Name  string
	Bytes int64
}

// Portions lists the fields, with names for people.
func (m Memory) Portions() []Portion {
	return []Portion{
		{"items", m.ItemBytes}, {"waste", m.WasteBytes}, {"expired", m.ExpiredBytes}, {"free chunks", m.FreeChunkBytes},
		{"free pages", m.FreePageBytes}, {"index", m.IndexBytes}, {"metadata", m.MetaBytes},
	}
}

// Class is the use of one slab class. A large value is an item of the class that
// has its header, and uses chunks of others too.
type Class struct {
	Class         slabs.ClassID `json:"class"`
	ChunkBytes    int64         `json:"chunk_bytes"`
	Pages         int64         `json:"pages"`
	Items         int64         `json:"items"`
	UsedChunks    int64         `json:"used_chunks"`
	ExpiredChunks int64         `json:"expired_chunks"`
	FreeChunks    int64         `json:"free_chunks"`
	ItemBytes     int64         `json:"item_bytes"`
	WasteBytes    int64         `json:"waste_bytes"`
}

// Slabs is the use of the file's memory.
type Slabs struct {
	CacheBytes int64   `json:"cache_bytes"`
	Memory     Memory  `json:"memory"`
	Classes    []Class `json:"classes"`
}

// SlabCollector works out [Slabs].
type SlabCollector struct {
	file    *File
	classes [slabs.ChainClass + 1]Class
}

// NewSlabCollector returns a collector for one [File.Survey].
func (f *File) NewSlabCollector() *SlabCollector { return &SlabCollector{file: f} }

func (c *SlabCollector) add(it *Item) {
	expired := it.Expired()
	if !expired {
		c.classes[it.chunk.Class()].Items++
	}
	for chunk, used := range it.chunks {
		class := &c.classes[chunk.Class()]
		if expired {
			class.ExpiredChunks++
		} else {
			class.UsedChunks++
			class.ItemBytes += used
		}
	}
}

// Result lists the classes that have pages, or all of them.
func (c *SlabCollector) Result(all bool) Slabs {
	f := c.file
	s := Slabs{CacheBytes: f.store.Size(), Classes: []Class{}}
	pages := c.countPages(&s.Memory)
	for id := range f.classes.All {
		class := c.classes[id]
		class.Class, class.ChunkBytes, class.Pages = id, int64(f.classes.Size(id)), pages[id]
		// A live server may have taken pages away since their items were counted.
		class.FreeChunks = max(0, class.Pages*int64(f.classes.PerPage(id))-class.UsedChunks-class.ExpiredChunks)
		free, expired := class.FreeChunks*class.ChunkBytes, class.ExpiredChunks*class.ChunkBytes
		class.WasteBytes = max(0, class.Pages*mmapstore.PageSize-class.ItemBytes-free-expired)
		s.Memory.ItemBytes += class.ItemBytes
		s.Memory.WasteBytes += class.WasteBytes
		s.Memory.ExpiredBytes += expired
		s.Memory.FreeChunkBytes += free
		if all || class.Pages > 0 {
			s.Classes = append(s.Classes, class)
		}
	}
	return s
}

// countPages returns the pages of each class, and adds the others to m.
func (c *SlabCollector) countPages(m *Memory) (pages [slabs.ChainClass + 1]int64) {
	for id := range c.file.store.Pages() {
		switch use, _ := c.file.useOf(id); use.Kind {
		case SlabPage:
			pages[use.Class]++
		case IndexPage:
			m.IndexBytes += mmapstore.PageSize
		case MetaPage:
			m.MetaBytes += mmapstore.PageSize
		default:
			m.FreePageBytes += mmapstore.PageSize
		}
	}
	return pages
}
