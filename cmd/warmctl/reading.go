package main

import (
	"errors"
	"fmt"
	"iter"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/ctl/inspect"
	"github.com/warmcached/warmcached/internal/disk"
	"github.com/warmcached/warmcached/internal/store"
	"github.com/warmcached/warmcached/mmapstore"
)

// reading is what the reading verbs share.
type reading struct {
	target
	JSON bool `help:"Print JSON."`
	Live bool `help:"Read a file that is in use, as far as that can be done."`
}

func (e environment) locate(path string) store.Location {
	return store.Locate(path, store.Options{StateDir: e.stateDir, Cache: cache.Config{Clock: e.clock}})
}

// newestCopy returns the path to read the cache at a path from. That is another copy of it if
// this one is outdated, or is a save that holds no items.
func (c *console) newestCopy(path string) string {
	location := c.locate(path)
	switch {
	case location.Newest == "" && location.Outdated:
		c.warn([]string{"a later run has changed the cache without this copy, so its values may be outdated"})
	case location.Newest != "" && (location.Outdated || location.Empty):
		c.note(fmt.Sprintf("reading %s, which has the newest copy of this cache", location.Newest))
		return location.Newest
	}
	return path
}

// open is for a verb that has something to say of a file with no cache in it, too.
func (r reading) open(c *console, use func(inspect.Source) error) error {
	err := r.use(c, func(path string) error {
		return inspect.ReadSource(c.newestCopy(path), inspect.Options{Now: c.clock(), Live: r.Live, Progress: c.meter.report}, use)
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
		if save, ok := source.(*inspect.Folder); ok {
			return save.ReadUnpacked(use)
		}
		return use(source.(*inspect.File))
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
