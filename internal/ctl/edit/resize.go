package edit

import (
	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/recovery"
)

// Resized is the outcome of a change of layout.
type Resized struct {
	OldCacheBytes int64 `json:"old_cache_bytes"`
	CacheBytes    int64 `json:"cache_bytes"`
	MaxItemBytes  int64 `json:"max_item_bytes"`
	KeptItems     int64 `json:"kept_items"`
	DroppedItems  int64 `json:"dropped_items"` // live, but too cold or too large to fit
}

// Resize gives the cache another layout, and keeps the hottest items that fit.
func (e Editor) Resize(layout Layout) (r Resized, err error) {
	var before recovery.Report
	err = e.examine(mmapstore.Options{}, layout, func(file *mmapstore.File) (err error) {
		r.OldCacheBytes = file.Size()
		before, err = recovery.Check(file, e.passOptions(file, nil))
		return err
	})
	if err != nil {
		return r, err
	}
	err = e.use(e.Path, layout, func(c *cache.Cache) error {
		c.Verify() // Expired items are neither kept nor dropped.
		r.CacheBytes, r.MaxItemBytes, r.KeptItems = c.Size(), int64(c.MaxValueLen()), c.Usage(false).Items
		r.DroppedItems = max(0, before.Items-r.KeptItems)
		return nil
	})
	return r, err
}
