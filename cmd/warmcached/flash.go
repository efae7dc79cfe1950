package main

import (
	"cmp"

	"github.com/warmcached/warmcached/internal/cache/tier"
	"github.com/warmcached/warmcached/internal/flash"
	"github.com/warmcached/warmcached/mmapstore"
)

func (a *app) flashOptions() flash.Options {
	const readsPerThread = 8
	cfg := &a.config.Flash
	memory := cmp.Or(a.config.MemoryBytes, storedSize(a.cachePath))
	return flash.Options{
		Files: tier.WithKnownLengths(a.cachePath, cfg.Files), SegmentLen: cfg.SegmentBytes, Readers: readsPerThread * cfg.Threads,
		ReadMemory: min(max(memory/32, 16<<20), 256<<20), LockWait: lockWait, Log: a.log,
	}
}

// openFlash comes before the cache is opened, so that a file which is refused changes
// nothing. During a takeover the old server still has the files.
func (a *app) openFlash() (err error) {
	switch {
	case len(a.config.Flash.Files) == 0:
	case a.predecessor != nil:
		err = flash.Check(a.flashOptions())
	default:
		a.flash, err = flash.Open(a.flashOptions())
	}
	return err
}

// attachFlash comes just before the cache serves.
func (a *app) attachFlash() {
	if len(a.config.Flash.Files) > 0 && a.flash == nil {
		var err error
		a.flash, err = flash.Open(a.flashOptions())
		if err != nil { // After a takeover, no flash is better than no server.
			a.log.Error("running without flash", "error", err)
		}
	}
	if a.flash == nil && a.cache.File().Features()&mmapstore.FeatureFlash != 0 {
		for _, file := range tier.ReadFiles(a.cache.File()) {
			a.log.Warn("running without -o ext_path, so the items on flash miss; each is lost once it is asked for, or its memory is needed", "file", file.Path)
		}
	}
	if a.flash != nil {
		for _, file := range a.flash.Files() {
			a.log.Info("flash opened", "file", file.Path, "mb", file.Size>>20, "segment_kb", a.flash.SegmentLen()>>10)
		}
	}
	a.cache.Flash.Attach(a.flash)
}

// closeFlash follows the release of the persist folder, which can be inside the files.
func (a *app) closeFlash() {
	if a.flash != nil {
		a.cache.Flash.Attach(nil)
		a.warn("cannot close the flash files", a.flash.Close())
		a.flash = nil
	}
}
