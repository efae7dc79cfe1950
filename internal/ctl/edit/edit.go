// Package edit changes a cache that no server is using. Its results are
// warmctl's JSON output: their field names are stable.
package edit

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"time"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/ctl/inspect"
	"github.com/warmcached/warmcached/internal/ctl/printable"
	"github.com/warmcached/warmcached/internal/disk"
	"github.com/warmcached/warmcached/internal/store"
	"github.com/warmcached/warmcached/internal/text/progress"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/recovery"
)

// Layout is the server's -m, -I, -n and -f. What is zero stays as the file has it.
type Layout struct {
	CacheBytes   int64
	MaxItemBytes int
	MinSpace     int
	Factor       float64
}

// check refuses to make a cache that no server could be started on unchanged. What
// the layout leaves open is as in base.
func (l Layout) check(base Layout) error {
	size, limit := cmp.Or(l.CacheBytes, base.CacheBytes), int64(cmp.Or(l.MaxItemBytes, base.MaxItemBytes))
	switch {
	case size > mmapstore.MaxSize:
		return fmt.Errorf("a cache can have at most %s: lower -m", printable.Bytes(mmapstore.MaxSize))
	case limit > size/2 && (l.CacheBytes != 0 || l.MaxItemBytes != 0):
		return fmt.Errorf("values of up to %s would be more than half of a cache of %s: lower -I or raise -m",
			printable.Bytes(limit), printable.Bytes(size))
	case int64(l.MinSpace) > limit:
		return fmt.Errorf("-n is more than the %d bytes of -I: lower -n", limit)
	}
	return nil
}

// Editor edits the cache that has its memory file, persist folder or flash file at a path. An
// edit reaches every copy of the cache that can be found from there.
type Editor struct {
	Path     string
	StateDir string
	Clock    func() time.Time
	// Progress is told how far each stage of the work has come.
	Progress progress.Func
	// Log is told of side effects.
	Log *slog.Logger
}

func (e Editor) isSave() bool { return store.IsSave(disk.OS{}, e.Path) }

func (e Editor) locate() store.Location {
	return store.Locate(e.Path, store.Options{StateDir: e.StateDir, Cache: cache.Config{Clock: e.Clock, Progress: e.Progress, Log: e.Log}})
}

func (e Editor) inspectOptions() inspect.Options {
	return inspect.Options{Now: e.Clock(), Progress: e.Progress}
}

// find locates a cache that has items to edit, and that the layout suits.
func (e Editor) find(layout Layout) (store.Location, error) {
	l := e.locate()
	if !e.isSave() {
		if err := e.examine(layout); err != nil {
			return l, err
		}
	}
	switch {
	case l.Newest == "" && l.Outdated:
		return l, fmt.Errorf("%q is outdated, since a later run has changed the cache without it: start the server, or remove it", e.Path)
	case l.Newest == "" && e.isSave():
		return l, inspect.ReadFolder(e.Path, e.inspectOptions(), (*inspect.Folder).Usable)
	}
	return l, inspect.ReadSource(cmp.Or(l.Newest, e.Path), e.inspectOptions(), func(source inspect.Source) error {
		if err := source.Usable(); err != nil {
			return err
		}
		header := source.DumpHeader()
		return layout.check(Layout{CacheBytes: header.CacheBytes, MaxItemBytes: int(header.MaxItemBytes)})
	})
}

// use opens the cache in a layout, runs work on it, and saves it again if it was saved.
func use(options store.Options, layout Layout, work func(*store.Store) error) error {
	config := &options.Cache
	config.Size, config.MaxValueLen, config.MinSpace, config.Factor = layout.CacheBytes, layout.MaxItemBytes, layout.MinSpace, layout.Factor
	before, statErr := os.Stat(config.Path)
	s, err := store.Open(context.Background(), options)
	if err != nil {
		return err
	}
	if statErr == nil && !options.Ephemeral { // A new layout is a new file.
		err = giveTo(s.Cache().LockHandle(), before)
	}
	err = errors.Join(err, s.WaitLoaded(context.Background()), work(s))
	s.BeginStop()
	return errors.Join(err, s.Close())
}

// examine refuses a memory file that is in use, or that checkEditable refuses.
func (e Editor) examine(layout Layout) error {
	file, err := mmapstore.Open(e.Path, mmapstore.Options{ReadOnly: true})
	if err != nil {
		return err
	}
	return errors.Join(e.checkEditable(file, layout), file.Abandon())
}

// checkEditable refuses a file that holds no cache, one that a server would empty,
// and one that the layout does not suit.
func (e Editor) checkEditable(file *mmapstore.File, layout Layout) error {
	if _, err := recovery.Classes(file); err != nil {
		return err
	}
	if start := cache.Judge(file, e.Clock(), 0); start.Kind == cache.StartCold {
		return fmt.Errorf("cache file %q is unsafe: %s: salvage it with warmctl repair, or remove it", e.Path, start.Detail)
	}
	return layout.check(Layout{CacheBytes: file.Size(), MaxItemBytes: int(file.Superblock().MaxItemSize)})
}
