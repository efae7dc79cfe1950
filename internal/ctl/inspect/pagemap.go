package inspect

import "github.com/warmcached/warmcached/mmapstore"

// maxCells bounds a map, whatever the size of the file.
const maxCells = 4096

// PageMap is the file's pages in order, in cells of one page or more.
type PageMap struct {
	PagesPerCell int64  `json:"pages_per_cell"`
	Cells        []Cell `json:"cells"`
}

// Cell is a run of pages. Its Use is the commonest among them.
type Cell struct {
	Use
	Pages     int64 `json:"pages"`
	ItemBytes int64 `json:"item_bytes"` // of live items
}

// MapCollector works out a [PageMap].
type MapCollector struct {
	file    *File
	perCell mmapstore.PageID
	cells   []Cell
}

// NewMapCollector returns a collector for one [File.Survey].
func (f *File) NewMapCollector() *MapCollector {
	pages := f.store.Pages()
	perCell := (pages + maxCells - 1) / maxCells
	return &MapCollector{f, perCell, make([]Cell, (pages+perCell-1)/perCell)}
}

func (c *MapCollector) add(it *Item) {
	if it.Expired() {
		return
	}
	for chunk, used := range it.chunks {
		// In a live file, a page can be counted again under its next owner.
		cell := &c.cells[chunk.Offset().Page()/c.perCell]
		cell.ItemBytes = min(cell.ItemBytes+used, int64(c.perCell)*mmapstore.PageSize)
	}
}

// Result returns the map.
func (c *MapCollector) Result() PageMap {
	votes := make(map[Use]int)
	for id := range c.file.store.Pages() {
		cell := &c.cells[id/c.perCell]
		if id%c.perCell == 0 {
			clear(votes)
			cell.Pages = 0
		}
		use, _ := c.file.useOf(id)
		votes[use]++
		if votes[use] > votes[cell.Use] {
			cell.Use = use
		}
		cell.Pages++
	}
	return PageMap{int64(c.perCell), c.cells}
}
