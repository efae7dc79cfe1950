package main

import (
	"errors"
	"io"
	"strings"

	"github.com/warmcached/warmcached/internal/ctl/inspect"
	"github.com/warmcached/warmcached/internal/ctl/printable"
)

// topFlags are shared with report.
type topFlags struct {
	Delimiter string `default:":" help:"What ends each part of a key."`
	Depth     int    `default:"1" help:"How many parts make a prefix."`
	Limit     int    `default:"10" help:"How many prefixes and largest items to list."`
}

func (f topFlags) Validate() error {
	if f.Delimiter == "" || f.Depth < 1 || f.Limit < 1 || f.Limit > 10000 {
		return errors.New("--delimiter cannot be empty, --depth must be 1 or more, and --limit from 1 to 10000")
	}
	return nil
}

func (f topFlags) options() inspect.TopOptions {
	return inspect.TopOptions{Delimiter: printable.ParseKey(f.Delimiter), Depth: f.Depth, Limit: f.Limit}
}

type topVerb struct {
	reading
	topFlags
	filterFlags
}

func (v *topVerb) Run(c *console) error {
	filter, err := v.filter()
	if err != nil {
		return err
	}
	options := v.options()
	options.Keys = filter
	return v.readFile(c, func(f *inspect.File) error {
		collector := inspect.NewTopCollector(options)
		f.Survey(collector)
		return show(c, v.JSON, collector.Result(), printTop)
	})
}

func printTop(w io.Writer, top inspect.Top) {
	t := newTable(w)
	defer t.end()
	t.row(printable.Count(top.Items, "live item") + " in " + printable.Bytes(top.MemoryBytes))
	if top.Items == 0 {
		return
	}
	items := func(w inspect.Weight) int64 { return w.Items }
	printBars(t, "PREFIX", top.ByPrefix(), "BY MEMORY", func(w inspect.Weight) int64 { return w.MemoryBytes })
	if !top.PrefixesExact {
		t.text("There were too many prefixes to follow them all: each has at least what is shown.")
	}
	t.row()
	t.row("LARGEST", "TTL", "IDLE", "KEY")
	for _, s := range top.Largest {
		t.row(printable.Bytes(s.ValueBytes), printable.TTL(s.TTLSeconds), printable.Seconds(s.IdleSeconds), s.Key)
	}
	printBars(t, "VALUE SIZE", top.Sizes, "BY ITEMS", items)
	printBars(t, "TTL", top.TTLs, "BY ITEMS", items)
	printBars(t, "IDLE", top.IdleTimes, "BY ITEMS", items)
}

func printBars(t *table, title string, h inspect.Histogram, scale string, measure func(inspect.Weight) int64) {
	const widestLabel = 26 // A longer prefix gets a line of its own.
	t.row()
	t.row(title, "ITEMS", "MEMORY", scale)
	peak := measure(h.Peak())
	for _, b := range h {
		label := b.Label
		if columns(label) > widestLabel {
			t.row(label)
			label = ""
		}
		t.row(label, comma(b.Items), printable.Bytes(b.MemoryBytes), bar(measure(b.Weight), peak))
	}
}

// bar draws n against peak in eighths of a column, rounded up so that little is not nothing.
func bar(n, peak int64) string {
	const columns = 30
	eighths := (n*columns*8 + peak - 1) / peak
	return strings.Repeat("█", int(eighths/8)) + [...]string{"", "▏", "▎", "▍", "▌", "▋", "▊", "▉"}[eighths%8]
}
