package main

import (
	"github.com/warmcached/warmcached/internal/cache/tier"
	"github.com/warmcached/warmcached/internal/disk/flash"
	"github.com/warmcached/warmcached/mmapstore"
)

func (d *disks) flashOptions() flash.Options {
	const readsPerThread = 8
	cfg := &d.config.Flash
	memory := d.config.MemoryBytes
	if memory == 0 {
		memory = storedSize(*d.cachePath)
	}
	return flash.Options{
		Files: tier.WithKnownLengths(*d.cachePath, cfg.Files), SegmentLen: cfg.SegmentBytes, Readers: readsPerThread * cfg.Threads,
		ReadMemory: min(max(memory/32, 16<<20), 256<<20), LockWait: lockWait, Log: d.log,
	}
}

func (d *disks) openFlash(takeover bool) (err error) {
	switch {
	case len(d.config.Flash.Files) == 0:
	case takeover:
		err = flash.Check(d.flashOptions())
	default:
		d.flash, err = flash.Open(d.flashOptions())
	}
	return err
}

func (d *disks) attachFlash() {
	if len(d.config.Flash.Files) > 0 && d.flash == nil {
		var err error
		d.flash, err = flash.Open(d.flashOptions())
		if err != nil { // After a takeover, no flash is better than no server.
			d.log.Error("running without flash", "error", err)
		}
	}
	if d.flash == nil && d.cache.File().Features()&mmapstore.FeatureFlash != 0 {
		for _, file := range tier.ReadFiles(d.cache.File()) {
			d.log.Warn("running without -o ext_path, so the items on flash miss; each is lost once it is asked for, or its memory is needed", "file", file.Path)
		}
	}
	if d.flash != nil {
		for _, file := range d.flash.Files() {
			d.log.Info("flash opened", "file", file.Path, "mb", file.Size>>20, "segment_kb", d.flash.SegmentLen()>>10)
		}
	}
	d.cache.Flash.Attach(d.flash)
}

// closeFlash follows the release of the persist folder, which can be inside the files.
func (d *disks) closeFlash() {
	if d.flash == nil {
		return
	}
	if d.cache != nil {
		d.cache.Flash.Attach(nil)
	}
	warn(d.log, "cannot close the flash files", d.flash.Close())
	d.flash = nil
}
