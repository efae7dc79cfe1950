package main

import (
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/warmcached/warmcached/internal/inspect"
	"github.com/warmcached/warmcached/internal/staged"
	"github.com/warmcached/warmcached/mmapstore"
)

// reading is what the reading verbs share.
type reading struct {
	File string `arg:"" help:"The cache file."`
	JSON bool   `help:"Print JSON."`
	Live bool   `help:"Read a file that is in use, as far as that can be done."`
}

// open is for a verb that has something to say of a file with no cache in it, too.
func (r reading) open(c *console, use func(*inspect.File) error) error {
	err := inspect.Read(r.File, inspect.Options{Now: c.clock(), Live: r.Live, Progress: c.progress}, use)
	if errors.Is(err, mmapstore.ErrInUse) {
		return fmt.Errorf("%w, or add --live for a best-effort view", err)
	}
	return err
}

// read runs a verb on the file's cache, and then warns of what may be amiss.
func (r reading) read(c *console, use func(*inspect.File) error) error {
	return r.open(c, func(f *inspect.File) error {
		if err := f.Usable(); err != nil {
			return err
		}
		err := use(f)
		for _, warning := range f.Warnings() {
			c.note("warning: " + warning)
		}
		return err
	})
}

// output is for a verb whose result is a file.
type output struct {
	Output string `short:"o" default:"-" placeholder:"PATH" help:"Where to write; by default, to standard output."`
}

// write has fill write the output. A file appears whole or not at all.
func (o output) write(c *console, fill func(io.Writer) error) error {
	if o.Output == "-" {
		return fill(c.out)
	}
	if info, err := os.Stat(o.Output); err == nil && !info.Mode().IsRegular() { // A pipe or a device.
		stream, err := os.OpenFile(o.Output, os.O_WRONLY, 0)
		if err != nil {
			return err
		}
		defer stream.Close()
		return c.redirect(stream, fill)
	}
	if isCacheFile(o.Output) {
		return fmt.Errorf("%q is a cache file: name another file for --output", o.Output)
	}
	file, err := staged.Create(o.Output)
	if err != nil {
		return err
	}
	defer file.Discard()
	if err := c.redirect(file, fill); err != nil {
		return err
	}
	return file.Replace()
}

// redirect sends the console's output to w for the length of a call to fill.
func (c *console) redirect(w io.Writer, fill func(io.Writer) error) error {
	c.out.Reset(w)
	defer c.out.Reset(os.Stdout)
	if err := fill(c.out); err != nil {
		return err
	}
	return c.out.Flush()
}

func isCacheFile(path string) bool {
	file, err := mmapstore.Open(path, mmapstore.Options{ReadOnly: true, Unlocked: true})
	if err != nil {
		return errors.Is(err, mmapstore.ErrNewer)
	}
	defer file.Abandon() //nolint:errcheck // Nothing was written.
	return file.Status().Condition != mmapstore.Blank
}

// limit is for a verb that lists items.
type limit struct {
	Limit *uint64 `placeholder:"N" help:"Stop after so many items."`
}

// list prints the items that are wanted, one a line, until the limit or a failed write.
func (l limit) list(c *console, items func(func(*inspect.Item) bool), wanted func(*inspect.Item) bool, line func(*inspect.Item) error) error {
	c.stream()
	if l.Limit != nil && *l.Limit == 0 {
		return nil
	}
	var listed uint64
	for it := range items {
		if !wanted(it) {
			continue
		}
		listed++
		if err := line(it); err != nil || l.Limit != nil && listed == *l.Limit {
			return err
		}
	}
	return nil
}
