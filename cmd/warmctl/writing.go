package main

import (
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"regexp"
	"strconv"
	"strings"

	"github.com/warmcached/warmcached/internal/edit"
	"github.com/warmcached/warmcached/internal/printable"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// writing is what the writing verbs share.
type writing struct {
	File string `arg:"" help:"The cache file."`
	JSON bool   `help:"Print the outcome as JSON."`
}

func (w writing) editor(c *console) edit.Editor {
	return edit.Editor{Path: w.File, Clock: c.clock, Progress: c.progress}
}

// layoutFlags are the server's flags of the same names.
type layoutFlags struct {
	MemoryLimit      string   `short:"m" placeholder:"MB" help:"The size of the cache, in megabytes or with a suffix, as in 2g."`
	MaxItemSize      string   `short:"I" placeholder:"SIZE" help:"The largest value, from 1k to 1024m."`
	SlabGrowthFactor *float64 `short:"f" placeholder:"FACTOR" help:"The step from one slab class to the next."`
	SlabMinSize      *int     `short:"n" placeholder:"BYTES" help:"The room for key and value in the smallest class."`
}

func (f layoutFlags) layout() (l edit.Layout, err error) {
	const kilobyte, megabyte, gigabyte = 1 << 10, 1 << 20, 1 << 30
	size, limit := sizeIn(f.MemoryLimit, megabyte), sizeIn(f.MaxItemSize, 1)
	if f.SlabGrowthFactor != nil {
		l.Factor = *f.SlabGrowthFactor
	}
	if f.SlabMinSize != nil {
		l.MinSpace = *f.SlabMinSize
	}
	switch {
	case f.MemoryLimit != "" && (size < mmapstore.MinSize || size > mmapstore.MaxSize || size%megabyte != 0):
		err = fmt.Errorf("-m: %q is not a whole number of megabytes from 2 to 1024g", f.MemoryLimit)
	case f.MaxItemSize != "" && (limit < kilobyte || limit > gigabyte):
		err = fmt.Errorf("-I: %q is not a size from 1k to 1024m", f.MaxItemSize)
	case size != 0 && limit > size/2:
		err = errors.New("-I is more than half of -m: lower -I or raise -m")
	case f.SlabGrowthFactor != nil && (!(l.Factor > 1) || math.IsInf(l.Factor, 0)):
		err = errors.New("-f must be a number above 1, such as 1.25")
	case f.SlabMinSize != nil && (l.MinSpace < 1 || l.MinSpace > gigabyte):
		err = errors.New("-n must be a number of bytes, 1 or more, such as 48")
	}
	l.CacheBytes, l.MaxItemBytes = size, int(limit)
	return l, err
}

var sizePattern = regexp.MustCompile(`^(\d+)(?:([kmg])(?:i?b)?)?$`)

// sizeIn reads a size whose suffix, if any, counts in powers of 1024. It returns
// zero for anything else.
func sizeIn(text string, unit int64) int64 {
	match := sizePattern.FindStringSubmatch(strings.ToLower(text))
	if match == nil {
		return 0
	}
	if suffix := match[2]; suffix != "" {
		unit = 1 << (10 * (1 + strings.Index("kmg", suffix)))
	}
	n, err := strconv.ParseUint(match[1], 10, 32)
	if err != nil {
		return 0
	}
	return int64(n) * unit
}

// openInput opens a file, or standard input for "-".
func openInput(path string) (*os.File, error) {
	if path != "-" {
		return os.Open(path)
	}
	if isTerminal(os.Stdin) {
		return nil, errors.New("standard input is a terminal: pipe the input in, or name its file")
	}
	return os.Stdin, nil
}

func parseKey(spelling string) ([]byte, error) {
	key := printable.ParseKey(spelling)
	if len(key) == 0 || len(key) > slabs.MaxKeyLength {
		return nil, fmt.Errorf("a key has 1 to %d bytes, not %d", slabs.MaxKeyLength, len(key))
	}
	return key, nil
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
