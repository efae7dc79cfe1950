package persist

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"sync/atomic"

	"github.com/warmcached/warmcached/internal/disk"
	"github.com/warmcached/warmcached/internal/disk/flash"
	"github.com/warmcached/warmcached/internal/disk/persist/folder"
)

// tiered is an [Engine] that can have items on flash.
type tiered interface {
	// SetLoading names a function that tells whether such items may still be imported.
	SetLoading(loading func() bool)
}

// openFolder opens the folder that the options name, or else the one inside the flash files.
func openFolder(options Options) (*folder.Folder, error) {
	if options.Dir == "" {
		return openInside(options.Flash)
	}
	dir, err := filepath.Abs(options.Dir)
	if err != nil {
		return nil, fmt.Errorf("persist folder %q: %w", options.Dir, err)
	}
	return folder.Open(options.FS, dir, folder.Options{Create: true, LockWait: options.LockWait})
}

// discardInside removes what an earlier run saved in the flash files, if this one saves elsewhere.
func discardInside(options *Options) {
	if options.Dir == "" || options.Flash == nil {
		return
	}
	inside, _ := options.Flash.Folder()
	if err := inside.Discard(); err != nil {
		options.Log.Error("cannot remove the cache saved in the flash file, so remove that file before it is used without --persist", "error", err)
	}
}

func openInside(store *flash.Store) (*folder.Folder, error) {
	inside, path := store.Folder()
	f, err := folder.Open(inside, path, folder.Options{Create: true})
	if errors.Is(err, folder.ErrForeign) && inside.Discard() == nil { // The file is ours, so that is damage.
		return folder.Open(inside, path, folder.Options{Create: true})
	}
	return f, err
}

// OpenOffline opens the folder at a path, or the one inside the flash file there, for a tool.
func OpenOffline(system disk.FS, path string, options folder.Options) (f *folder.Folder, release func(), err error) {
	closeStore := func() error { return nil }
	if file, err := system.Open(path, disk.ReadOnly); err == nil {
		_ = file.Close() // It only had to be a file.
		store, err := flash.Open(flash.Options{Files: []flash.File{{Path: path}}, ReadOnly: options.ReadOnly, Unlocked: options.Unlocked, FS: system})
		if err != nil {
			return nil, nil, err
		}
		closeStore = store.Close
		inside, home := store.Folder()
		if home == "" {
			return nil, nil, errors.Join(fmt.Errorf("flash file %q cannot be read", path), closeStore())
		}
		system = inside
	}
	f, err = folder.Open(system, path, options)
	if err != nil {
		return nil, nil, errors.Join(err, closeStore())
	}
	return f, func() { _ = errors.Join(f.Close(), closeStore()) }, nil // All that counts is synced.
}

// inside fits the limits to a folder that shares a store's slots with the values on flash.
func (l limits) inside(store *flash.Store) limits {
	size := int64(store.Usage().Slots) * store.SegmentLen()
	l.journalBytes = min(l.journalBytes, max(size/64, store.SegmentLen()))
	l.roomBytes = max(size-size/32-l.journalBytes-3*store.SegmentLen(), 1) // Less padding, and slots that are part full.
	l.itemBytes, l.slackBytes = min(l.itemBytes, l.roomBytes), min(l.slackBytes, l.roomBytes/8)
	return l
}

// syncFlash must precede the commit of items that may point to flash.
func (c *checkpointer) syncFlash() error {
	if c.flash == nil {
		return nil
	}
	return c.flash.Sync()
}

// exportAll writes a base. The items on flash come first and are committed by themselves:
// they are quick to write, and stand for most of the cache.
func (c *checkpointer) exportAll(ctx context.Context, cut cut, mode mode) error {
	if c.flash == nil {
		return c.exportShards(ctx, cut, mode, nil)
	}
	room := c.limits.roomBytes
	if mode == background { // Its generations and the next base need room too, and so does the log.
		room /= 4
	}
	var used atomic.Int64
	fits := func(it *Exported) bool {
		const header = 32
		size := header + len(it.Key)
		for _, piece := range it.Value {
			size += len(piece)
		}
		return c.limits.roomBytes == 0 || used.Add(int64(size)) <= room
	}
	err := c.exportShards(ctx, cut, mode, func(it *Exported) bool { return it.OnFlash && fits(it) })
	if err == nil {
		err = c.commitPart(cut, mode)
	}
	if err != nil {
		return err
	}
	return c.exportShards(ctx, cut, mode, func(it *Exported) bool { return !it.OnFlash && fits(it) })
}
