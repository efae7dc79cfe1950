package main

import (
	"errors"
	"fmt"

	"github.com/warmcached/warmcached/internal/inspect"
	"github.com/warmcached/warmcached/mmapstore"
)

// reading is what the reading verbs share.
type reading struct {
	File path `arg:"" help:"The cache file."`
	JSON bool `help:"Print JSON."`
	Live bool `help:"Read a file that is in use, as far as that can be done."`
}

// open is for a verb that has something to say of a file with no cache in it, too.
func (r reading) open(c *console, use func(*inspect.File) error) error {
	err := inspect.Read(string(r.File), inspect.Options{Now: c.clock(), Live: r.Live, Progress: c.progress}, use)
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
