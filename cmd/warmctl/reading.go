package main

import (
	"errors"
	"fmt"
	"iter"

	"github.com/warmcached/warmcached/internal/ctl/inspect"
	"github.com/warmcached/warmcached/internal/disk"
	"github.com/warmcached/warmcached/mmapstore"
)

// reading is what the reading verbs share.
type reading struct {
	target
	JSON bool `help:"Print JSON."`
	Live bool `help:"Read a file that is in use, as far as that can be done."`
}

// readSource opens the source at a path for the length of a call to use. It alone
// knows what kinds of source there are.
func readSource(path string, options inspect.Options, use func(inspect.Source) error) error {
	if inspect.HasFolder(path) {
		return inspect.ReadFolder(path, options, func(f *inspect.Folder) error { return use(f) })
	}
	return inspect.Read(path, options, func(f *inspect.File) error { return use(f) })
}

// open is for a verb that has something to say of a file with no cache in it, too.
func (r reading) open(c *console, use func(inspect.Source) error) error {
	err := r.use(c, func(path string) error {
		return readSource(path, inspect.Options{Now: c.clock(), Live: r.Live, Progress: c.progress}, use)
	})
	if errors.Is(err, mmapstore.ErrInUse) || errors.Is(err, disk.ErrLocked) {
		return fmt.Errorf("%w, or add --live for a best-effort view", err)
	}
	return err
}

// read runs a verb on the source's items, and then warns of what may be amiss.
func (r reading) read(c *console, use func(inspect.Source) error) error {
	return r.open(c, func(source inspect.Source) error {
		if err := source.Usable(); err != nil {
			return err
		}
		err := use(source)
		c.warn(source.Warnings())
		return err
	})
}

// readFile is read for a verb that shows how a cache file is laid out.
func (r reading) readFile(c *console, use func(*inspect.File) error) error {
	return r.read(c, func(source inspect.Source) error {
		f, ok := source.(*inspect.File)
		if !ok {
			return errors.New("this verb needs a cache file: info, check, keys, get, dump and delete work on a persist folder")
		}
		return use(f)
	})
}

// limit is for a verb that lists items.
type limit struct {
	Limit *uint64 `placeholder:"N" help:"Stop after so many items."`
}

// list prints the items that are wanted, one a line, until the limit or a failed write.
func (l limit) list(c *console, items iter.Seq[inspect.Entry], wanted func(inspect.Entry) bool, line func(inspect.Entry) error) error {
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
