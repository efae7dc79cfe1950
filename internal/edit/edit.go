// Package edit changes a cache file that no server is using. Its results are
// warmctl's JSON output: their field names are stable.
package edit

import (
	"errors"
	"fmt"
	"os"
	"syscall"
	"time"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/recovery"
)

// Layout is the server's -m, -I, -n and -f. What is zero stays as the file has it,
// but MinSpace and Factor only together: the file stores the classes that they gave.
type Layout struct {
	CacheBytes   int64
	MaxItemBytes int
	MinSpace     int
	Factor       float64
}

// Editor edits the cache file at a path.
type Editor struct {
	Path  string
	Clock func() time.Time
	// Progress is told how far each stage of the work has come.
	Progress func(done, total int64)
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
	return errors.Join(keepOwner(path, before), work(c), c.Close())
}

// keepOwner matters when root has a new file take the place of a service's.
func keepOwner(path string, before os.FileInfo) error {
	if os.Geteuid() != 0 {
		return nil
	}
	after, err := os.Stat(path)
	if err != nil || os.SameFile(before, after) {
		return err
	}
	owner := before.Sys().(*syscall.Stat_t)
	return os.Chown(path, int(owner.Uid), int(owner.Gid))
}

// checkEditable refuses a file that holds no cache, or one that a server would empty.
func (e Editor) checkEditable(file *mmapstore.File) error {
	if _, err := recovery.Classes(file); err != nil {
		return err
	}
	if start := cache.Judge(file, e.Clock(), 0); start.Kind == cache.StartCold {
		return fmt.Errorf("cache file %q is unsafe: %s: salvage it with warmctl repair, or remove it", e.Path, start.Detail)
	}
	return nil
}
