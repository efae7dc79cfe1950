package main

import (
	"fmt"
	"io"

	"github.com/warmcached/warmcached/internal/ctl/inspect"
	"github.com/warmcached/warmcached/internal/ctl/printable"
	"github.com/warmcached/warmcached/mmapstore"
)

type slabsVerb struct {
	reading
	All bool `help:"List the classes that have no pages too."`
}

func (v *slabsVerb) Run(c *console) error {
	return v.readFile(c, func(f *inspect.File) error {
		collector := f.NewSlabCollector()
		f.Survey(collector)
		return show(c, v.JSON, collector.Result(v.All), printSlabs)
	})
}

func printSlabs(w io.Writer, s inspect.Slabs) {
	t := newTable(w)
	defer t.end()
	t.row("CLASS", "CHUNK", "PAGES", "ITEMS", "USED", "EXPIRED", "FREE", "BYTES", "WASTE", "WASTE%")
	for _, c := range s.Classes {
		t.row(fmt.Sprint(c.Class), comma(c.ChunkBytes), shortCount(c.Pages), shortCount(c.Items),
			shortCount(c.UsedChunks), shortCount(c.ExpiredChunks), shortCount(c.FreeChunks), printable.Bytes(c.ItemBytes),
			printable.Bytes(c.WasteBytes), printable.Percent(c.WasteBytes, c.Pages*mmapstore.PageSize))
	}
	t.row()
	for _, p := range s.Memory.Portions() {
		t.row(p.Name, printable.Bytes(p.Bytes), printable.Percent(p.Bytes, s.CacheBytes))
	}
	t.row("file", printable.Bytes(s.CacheBytes))
}
