package cache

import (
	"cmp"

	"github.com/warmcached/warmcached/internal/cache/tier"
	"github.com/warmcached/warmcached/internal/cache/upkeep"
	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/slabs"
)

// Tuning is the settings that can change while a cache serves. They last until it is closed.
type Tuning struct {
	Policy   lru.Policy
	Automove int // zero keeps each class to its own pages
	Crawler  upkeep.CrawlerSettings
	Flash    tier.Settings
}

// Settings are the settings that a cache runs with, wherever they came from.
type Settings struct {
	Tuning
	Path        string // empty for a cache with no file
	Size        int64
	MaxValueLen int
	Factor      float64 // between the sizes of two classes
	MinSpace    int     // for a key and its value, in the first class

	// These are zero without flash.
	FlashSegmentLen int64
	FlashFreeRatio  float64 // the part of memory that is kept free, whether Tuning sets it or not
}

// Settings returns the settings.
func (c *Cache) Settings() Settings {
	super := c.file.Superblock()
	s := Settings{
		Tuning: c.tuning(), Path: c.Path(), Size: c.Size(), MaxValueLen: c.MaxValueLen(),
		Factor: cmp.Or(super.Factor, slabs.DefaultFactor), MinSpace: cmp.Or(int(super.MinSpace), c.Classes().Size(1)-slabs.Overhead),
	}
	if store := c.Flash.Store(); store != nil {
		s.FlashSegmentLen, s.FlashFreeRatio = store.SegmentLen(), c.Flash.FreeRatio()
	}
	return s
}

func (c *Cache) tuning() Tuning {
	crawler, _ := c.Crawler.Settings()
	return Tuning{Policy: c.Policy.Kind(), Automove: c.Room.Automove(), Crawler: crawler, Flash: c.Flash.Settings()}
}

// Tune changes the settings that change sets. It does not wait for the workers.
func (c *Cache) Tune(change func(*Tuning)) {
	c.tuningMu.Lock()
	defer c.tuningMu.Unlock()
	t := c.tuning()
	change(&t)
	c.Policy.SetKind(t.Policy)
	c.Room.SetAutomove(t.Automove)
	c.Crawler.Tune(func(s *upkeep.CrawlerSettings) { *s = t.Crawler })
	c.Flash.Tune(func(s *tier.Settings) { *s = t.Flash })
}
