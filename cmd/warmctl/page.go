package main

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/warmcached/warmcached/internal/ctl/inspect"
	"github.com/warmcached/warmcached/mmapstore"
)

type pageVerb struct {
	reading
	Page string `arg:"" optional:"" help:"The page's number: its offset over 32768."`
}

func (v *pageVerb) Run(c *console) error {
	if v.Page == "" && v.lacksFile() {
		v.Page = v.takeArgument()
	}
	number, err := strconv.ParseUint(v.Page, 0, 32)
	if err != nil {
		return fmt.Errorf("expected the number of a page, not %q: see warmctl help page", v.Page)
	}
	return v.readFile(c, func(f *inspect.File) error {
		page, err := f.Page(mmapstore.PageID(number))
		if err != nil {
			return err
		}
		return show(c, v.JSON, page, printPage)
	})
}

func printPage(w io.Writer, p inspect.Page) {
	fmt.Fprintf(w, "page %d at offset %d: %s page", p.Page, p.Offset, p.Kind)
	if p.Shard != nil {
		fmt.Fprintf(w, " of shard %d", *p.Shard)
	}
	if p.Kind != inspect.SlabPage {
		fmt.Fprintln(w)
		return
	}
	fmt.Fprintf(w, ", class %d, with %d chunks of %d bytes\n\n", p.Class, len(p.Chunks), p.ChunkBytes)
	t := newTable(w)
	defer t.end()
	t.row("OFFSET", "STATE", "FLAGS", "REFS", "NEXT", "PREV", "SIZE", "KEY OR FAULT")
	var flagSets []string // The names are too wide for a column, and a page has few sets of them.
	for _, c := range p.Chunks {
		size, key := "-", ""
		if c.Item != nil {
			size, key = fmt.Sprint(c.Item.ValueBytes), c.Item.Key
		}
		flags := cmp.Or(strings.Join(c.ItemFlags, " "), "none")
		if !slices.Contains(flagSets, flags) {
			flagSets = append(flagSets, flags)
		}
		t.row(fmt.Sprint(c.Offset), c.State, fmt.Sprint("#", slices.Index(flagSets, flags)+1), fmt.Sprint(c.Refcount),
			fmt.Sprint(c.Next), fmt.Sprint(c.Prev), size, cmp.Or(strings.TrimSpace(string(c.Fault)+" "+key), "-"))
	}
	t.row()
	for i, flags := range flagSets {
		t.text(fmt.Sprint("flags #", i+1), flags)
	}
}
