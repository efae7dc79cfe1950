package edit

import (
	"github.com/warmcached/warmcached/internal/ctl/inspect"
	"github.com/warmcached/warmcached/internal/store"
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
	location, err := e.find(layout)
	if err != nil {
		return r, err
	}
	var before int64
	err = inspect.ReadSource(location.Newest, e.inspectOptions(), func(source inspect.Source) error {
		r.OldCacheBytes = source.DumpHeader().CacheBytes
		err := source.Usable()
		if err != nil {
			return err
		}
		for it := range source.Entries(inspect.AnyOrder) {
			if !it.Expired() {
				before++
			}
		}
		return nil
	})
	if err != nil {
		return r, err
	}
	err = use(location.Options, layout, func(s *store.Store) error {
		c := s.Cache()
		c.Verify() // Expired items are neither kept nor dropped.
		r.CacheBytes, r.MaxItemBytes, r.KeptItems = c.Size(), int64(c.MaxValueLen()), c.Usage(false).Items
		r.DroppedItems = max(0, before-r.KeptItems)
		return nil
	})
	return r, err
}
