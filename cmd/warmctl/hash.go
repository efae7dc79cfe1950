package main

import (
	"fmt"
	"io"

	"github.com/warmcached/warmcached/internal/ctl/inspect"
	"github.com/warmcached/warmcached/internal/ctl/printable"
	"github.com/warmcached/warmcached/mmapstore"
)

type hashVerb struct {
	reading
	Shards bool `help:"List each shard's table too."`
}

func (v *hashVerb) Run(c *console) error {
	return v.readFile(c, func(f *inspect.File) error { return show(c, v.JSON, f.Index(), v.print) })
}

func (v *hashVerb) print(w io.Writer, index inspect.Index) {
	t := newTable(w)
	defer t.end()
	least, most := 100.0, 0.0
	for _, s := range index.Shards {
		load := printable.Share(s.Entries, s.Slots)
		least, most = min(least, load), max(most, load)
	}
	t.row("size", printable.Bytes(index.Pages*mmapstore.PageSize)+" in "+printable.Count(int64(len(index.Shards)), "table"))
	t.row("entries", comma(index.Entries)+" in "+printable.Count(index.Slots, "slot"))
	t.text("load", fmt.Sprintf("%s; by shard, from %.1f%% to %.1f%%", printable.Percent(index.Entries, index.Slots), least, most))
	items := index.Entries + index.Probes.Unindexed
	probes := func(name string, n int64) { t.row(name, comma(n)+" ("+printable.Percent(n, items)+")") }
	probes("found in 1 bucket", index.Probes.One)
	probes("found in 2 buckets", index.Probes.Two)
	probes("not indexed", index.Probes.Unindexed)
	if !v.Shards {
		return
	}
	t.row()
	t.row("SHARD", "PAGES", "ENTRIES", "LOAD")
	for _, s := range index.Shards {
		t.row(fmt.Sprint(s.Shard), comma(s.Pages), comma(s.Entries), printable.Percent(s.Entries, s.Slots))
	}
}
