package main

import (
	"log/slog"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/disk/flash"
	"github.com/warmcached/warmcached/internal/disk/persist"
	"github.com/warmcached/warmcached/internal/server/config"
)

// disks is the server's flash files and its persist folder.
type disks struct {
	config    *config.Config
	log       *slog.Logger
	cachePath *string // which turns empty if the default file has no room

	cache   *cache.Cache   // once attached
	flash   *flash.Store   // nil without -o ext_path
	persist *persist.Store // nil without that and --persist
}

// open comes before the cache is opened, so that a file or folder which is refused changes
// nothing. During a takeover the old server still has them, so they are only checked.
func (d *disks) open(takeover bool) error {
	if err := d.openFlash(takeover); err != nil {
		return err
	}
	return d.openPersist(takeover)
}

// attach comes just before the cache serves. It returns the persist folder, or nil.
func (d *disks) attach(c *cache.Cache, how func(*persist.Store, persist.Engine)) *persist.Store {
	d.cache = c
	d.attachFlash()
	d.attachPersist(how)
	return d.persist
}

// release lets go of everything, without saving.
func (d *disks) release(how func(*persist.Store) error) {
	if d.persist != nil {
		warn(d.log, "cannot release the persist folder", how(d.persist))
		d.persist = nil
	}
	d.closeFlash()
}
