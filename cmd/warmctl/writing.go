package main

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"strconv"

	"github.com/warmcached/warmcached/internal/ctl/edit"
	"github.com/warmcached/warmcached/internal/ctl/printable"
	"github.com/warmcached/warmcached/internal/text/flagvalue"
)

// writing is what the writing verbs share.
type writing struct {
	target
	JSON bool `help:"Print the outcome as JSON."`
}

// edit runs a verb on a cache that exists.
func (w writing) edit(c *console, work func(edit.Editor) error) error {
	return w.use(c, func(path string) error { return work(c.editor(path)) })
}

// load stores a source's items in the cache, which need not exist.
func (w writing) load(c *console, source edit.Source, layout edit.Layout) (loaded edit.Loaded, err error) {
	err = w.useOrCreate(c, func(path string) (err error) {
		loaded, err = c.editor(path).Load(source, layout)
		if err == nil && w.File == "" {
			c.note("the cache is in " + path)
		}
		return err
	})
	return loaded, err
}

func (c *console) editor(path string) edit.Editor {
	return edit.Editor{Path: path, StateDir: c.stateDir, Clock: c.clock, Progress: c.meter.report, Log: slog.New(noteHandler{c})}
}

// layoutFlags are the server's flags of the same names.
type layoutFlags struct {
	MemoryLimit      flagvalue.MemorySize `short:"m" placeholder:"MB" help:"The size of the cache, in megabytes or with a suffix, as in 2g."`
	MaxItemSize      flagvalue.ItemSize   `short:"I" placeholder:"SIZE" help:"The largest value, from 1k to 1024m."`
	SlabGrowthFactor float64              `short:"f" placeholder:"FACTOR" help:"The step from one slab class to the next."`
	SlabMinSize      minSpace             `short:"n" placeholder:"BYTES" help:"The room for key and value in the smallest class."`
}

func (f layoutFlags) layout() edit.Layout {
	return edit.Layout{CacheBytes: int64(f.MemoryLimit), MaxItemBytes: int(f.MaxItemSize), MinSpace: int(f.SlabMinSize), Factor: f.SlabGrowthFactor}
}

// minSpace is the value of -n.
type minSpace uint32

func parseMinSpace(text string) (minSpace, error) {
	n, err := strconv.ParseUint(text, 10, 31)
	if err != nil || n == 0 {
		return 0, fmt.Errorf("%q is not a number of bytes, 1 or more, such as 48", text)
	}
	return minSpace(n), nil
}

// openInput opens a file, or standard input for "-".
func openInput(name path) (*os.File, error) {
	if name != "-" {
		return os.Open(string(name))
	}
	if isTerminal(os.Stdin) {
		return nil, errors.New("standard input is a terminal: pipe the input in, or name its file")
	}
	return os.Stdin, nil
}

func printLoaded(w io.Writer, l edit.Loaded) {
	fmt.Fprintf(w, "stored %s; the cache of %s now has %s\n",
		printable.Count(l.StoredItems, "item"), printable.Bytes(l.CacheBytes), printable.Count(l.Items, "item"))
	printIfAny(w, l.ExpiredItems, "item", "had expired")
	printIfAny(w, l.TooLargeItems, "item", "did not fit, being too large: raise -I")
	printIfAny(w, l.EvictedItems, "item", "did not fit, and gave way to later ones: raise -m")
}

func printIfAny(w io.Writer, n int64, noun, fate string) {
	if n > 0 {
		fmt.Fprintln(w, printable.Count(n, noun), fate)
	}
}
