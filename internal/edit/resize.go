package edit

import (
	"errors"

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
func (e Editor) Resize(layout Layout) (Resized, error) {
	file, err := mmapstore.Open(e.Path, mmapstore.Options{})
	if err != nil {
		return Resized{}, err
	}
	r := Resized{OldCacheBytes: file.Size()}
	var before recovery.Report
	if err = e.checkEditable(file, layout); err == nil {
		before, err = recovery.Check(file, e.passOptions(file, nil))
	}
	if err = errors.Join(err, file.Abandon()); err != nil {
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
