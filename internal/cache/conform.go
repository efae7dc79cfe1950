package cache

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/warmcached/warmcached/internal/cache/resize"
	"github.com/warmcached/warmcached/internal/cache/room"
	"github.com/warmcached/warmcached/internal/cache/tier"
	"github.com/warmcached/warmcached/internal/text/progress"
	"github.com/warmcached/warmcached/mmapstore"
)

// rebuildSuffix names the file that a cache is copied into, beside its own.
const rebuildSuffix = ".warmcached-rebuild"

// conform brings a cache that was just opened in line with its Config. It returns
// the cache to go on with, which after an error is the old one. Unless wait is
// set, it leaves for the background whatever can be done while serving.
func conform(c *Cache, wait bool) (*Cache, error) {
	if c.Path() == "" {
		return c, nil
	}
	path, err := filepath.EvalSymlinks(c.Path())
	if err != nil {
		return c, err
	}
	_ = os.Remove(path + rebuildSuffix) // Left by a kill, if it is there at all.

	size, old := cmp.Or(c.config.Size, c.Size()), c.file.Superblock()
	var wanted mmapstore.Superblock
	c.config.layOutClasses(&wanted, old)
	keepsClasses := wanted.ChunkSizes == old.ChunkSizes
	if keepsClasses && (wanted.MinSpace != old.MinSpace || wanted.Factor != old.Factor) {
		c.file.Update(func(super *mmapstore.Superblock) { super.MinSpace, super.Factor = wanted.MinSpace, wanted.Factor })
	}
	switch {
	case keepsClasses && size == c.Size() && !c.resizer.Undersharded():
		conformValueLimit(c, wait)
		return c, nil
	case keepsClasses && (!wait || size == c.Size()):
		conformValueLimit(c, wait)
		c.wantedSize.Store(size)
		return c, nil
	case keepsClasses && size > c.Size():
		if err = c.Resize(size); err == nil {
			conformValueLimit(c, wait)
		}
		return c, err
	}
	// A copy leaves the old cache whole until the new one is. Shrinking in place is
	// the second choice: it needs no room, but evicts as it goes.
	next, err := rebuild(c, path, size)
	if keepsClasses && (errors.Is(err, mmapstore.ErrNoRoom) || errors.Is(err, fs.ErrPermission)) {
		conformValueLimit(c, wait)
		return c, c.Resize(size)
	}
	if err != nil {
		return c, copyError(err)
	}
	return next, nil
}

// conformValueLimit drops items, so it must wait until nothing can fail for want of room.
func conformValueLimit(c *Cache, wait bool) {
	old, limit := int(c.file.Superblock().MaxItemSize), c.config.MaxValueLen
	if old == limit {
		return
	}
	if limit < old && wait { // Otherwise the background pass drops them, and says so.
		c.Verify()
	}
	c.file.Update(func(super *mmapstore.Superblock) { super.MaxItemSize = uint32(limit) })
	c.config.Log.Info("changed the largest value", "from", old, "to", limit, "items_dropped", c.Shards.Recovery.Report().TooLarge)
}

// rebuild copies the items, coldest first, into a new file that then takes the
// old one's place. If they do not all fit, the policy evicts the colder ones.
func rebuild(c *Cache, path string, size int64) (*Cache, error) {
	config := c.config
	config.Size, config.Carried.Label = size, c.file.Label()
	file, err := config.openRebuildFile(path)
	if err != nil {
		return nil, err
	}
	file.OnNoRoom(config.warnOfNoRoom)
	next, err := create(file, config, c.start, c.file.Superblock())
	var items int64
	if err == nil {
		conformValueLimit(c, true)
		c.MaxStale.Apply()
		file.SetStaleness(c.file.Staleness())
		if features := c.file.Features(); features != 0 {
			file.Require(features)
			tier.WriteFiles(file, tier.ReadFiles(c.file))
		}
		items = copyItems(c, next)
		err = file.Rename(path)
	}
	if err != nil {
		_ = os.Remove(path + rebuildSuffix) // Abandon removes only what was never formatted.
		_ = file.Abandon()
		return nil, err
	}
	kept := next.Usage(false).Items
	next.Shards.Recovery.Add(c.Shards.Recovery.Report())
	next.Shards.InheritAll()
	next.ResetCounters()
	c.config.Log.Info("rebuilt the cache", "from_mb", c.Size()>>20, "to_mb", size>>20,
		"classes_changed", c.file.Superblock().ChunkSizes != file.Superblock().ChunkSizes,
		"items_kept", kept, "items_evicted", items-kept)
	_ = c.file.Abandon() // It has no name any more.
	return next, nil
}

func (config Config) openRebuildFile(path string) (*mmapstore.File, error) {
	options := config.fileOptions()
	options.Create = true
	return mmapstore.Open(path+rebuildSuffix, options)
}

// copyItems returns how many items there were to copy.
func copyItems(c, next *Cache) (done int64) {
	// The copy reads the clock first: a delayed flush that it has behind it must
	// have emptied the original too.
	next.admin.Enter()
	defer next.admin.Leave()
	c.Verify()
	copying, total := progress.Items.Of("copying"), c.Usage(false).Items
	resize.CopyItems(c.Shards, next.Shards, room.NewPool(next.Shards, false, 0), next.admin, func() {
		done++
		if done%4096 == 0 {
			c.config.Progress(copying, done, total)
		}
	})
	c.config.Progress(copying, total, total)
	return done
}
