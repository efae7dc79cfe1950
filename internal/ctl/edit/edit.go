// Package edit changes a cache file that no server is using. Its results are
// warmctl's JSON output: their field names are stable.
package edit

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/ctl/printable"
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

// Editor edits the cache file at a path.
type Editor struct {
	Path  string
	Clock func() time.Time
	// Progress is told how far each stage of the work has come.
	Progress func(done, total int64)
	// Note, if set, is told of side effects.
	Note func(string)
}

// use runs work on the cache at path, which takes the layout first.
func (e Editor) use(path string, layout Layout, work func(*cache.Cache) error) error {
	before, err := os.Stat(path)
	if err != nil {
		return err
	}
	c, err := cache.Open(cache.Config{
		Path: path, Size: layout.CacheBytes, MaxValueLen: layout.MaxItemBytes, MinSpace: layout.MinSpace, Factor: layout.Factor,
		Offline: true, Clock: e.Clock, Progress: e.Progress,
	})
	if err != nil {
		return err
	}
	return errors.Join(giveTo(c.LockHandle(), before), work(c), c.Close())
}

// examine checks that the file can be edited, and shows it to look unless that is nil.
func (e Editor) examine(options mmapstore.Options, layout Layout, look func(*mmapstore.File) error) error {
	file, err := mmapstore.Open(e.Path, options)
	if err != nil {
		return err
	}
	err = e.checkEditable(file, layout)
	if err == nil && look != nil {
		err = look(file)
	}
	return errors.Join(err, file.Abandon())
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
