package store

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/warmcached/warmcached/internal/cache/tier"
	"github.com/warmcached/warmcached/internal/disk"
	"github.com/warmcached/warmcached/internal/disk/flash"
	"github.com/warmcached/warmcached/internal/disk/persist/folder"
)

// disks is the flash files and the persist folder that a run was given, locked.
type disks struct {
	flash  *flash.Store   // nil without flash files
	inside *folder.Folder // in the flash files; nil if none of them can be used
	dir    *folder.Folder // nil without a persist folder
}

// save returns where the run saves, or nil.
func (d *disks) save() *folder.Folder {
	if d.dir != nil {
		return d.dir
	}
	return d.inside
}

func (o *Options) flashOptions(cacheSize int64) flash.Options {
	options := o.Flash
	options.Files = tier.WithKnownLengths(o.engineConfig().Path, options.Files)
	options.ReadMemory = min(max(cacheSize/32, 16<<20), 256<<20)
	return options
}

// openFlash changes nothing if it fails.
func (d *disks) openFlash(o *Options, cacheSize int64) (err error) {
	if len(o.Flash.Files) == 0 {
		return nil
	}
	d.flash, err = flash.Open(o.flashOptions(cacheSize))
	if err != nil {
		return err
	}
	inside, path := d.flash.Folder()
	if path == "" {
		return nil
	}
	d.inside, err = folder.Open(inside, path, folder.Options{Create: true})
	if errors.Is(err, folder.ErrForeign) && inside.Discard() == nil { // The file is ours, so that is damage.
		d.inside, err = folder.Open(inside, path, folder.Options{Create: true})
	}
	if err != nil {
		return errors.Join(err, d.closeFlash())
	}
	return nil
}

func (d *disks) openDir(o *Options) (err error) {
	if o.PersistDir != "" {
		d.dir, err = folder.Open(o.FS, o.PersistDir, folder.Options{Create: true})
	}
	return err
}

func (d *disks) closeFlash() (err error) {
	if d.inside != nil {
		err = d.inside.Close()
	}
	if d.flash != nil {
		err = errors.Join(err, d.flash.Close())
	}
	d.flash, d.inside = nil, nil
	return err
}

func (d *disks) close() (err error) {
	if d.dir != nil {
		err = d.dir.Close()
		d.dir = nil
	}
	return errors.Join(err, d.closeFlash())
}

// Save is an open persist folder, or the one inside a flash file.
type Save struct {
	*folder.Folder
	// FlashFiles are those that its items may point into.
	FlashFiles []flash.File

	closers []func() error
}

// OpenSave opens the save at a path by itself, whether or not it is the newest copy.
func OpenSave(system disk.FS, path string, options folder.Options) (*Save, error) {
	if path == "" {
		return nil, fs.ErrNotExist
	}
	s := new(Save)
	if file, err := system.Open(path, disk.ReadOnly); err == nil {
		_ = file.Close() // It only had to be a file.
		s.FlashFiles = []flash.File{{Path: path}}
		store, err := flash.Open(flash.Options{Files: s.FlashFiles, ReadOnly: options.ReadOnly, Unlocked: options.Unlocked, FS: system})
		if err != nil {
			return nil, err
		}
		if store, err = withSiblings(system, store, path, options); err != nil {
			return nil, err
		}
		s.closers = append(s.closers, store.Close)
		inside, home := store.Folder()
		if home == "" {
			return nil, errors.Join(fmt.Errorf("flash file %q cannot be read", path), s.Close())
		}
		system, s.FlashFiles = inside, store.Files()
	}
	var err error
	s.Folder, err = folder.Open(system, path, options)
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	if s.FlashFiles == nil {
		s.FlashFiles = existingFiles(system, s.Notes().FlashFiles)
	}
	return s, nil
}

// withSiblings opens a flash file again, together with the others that its save is spread over.
func withSiblings(system disk.FS, alone *flash.Store, path string, options folder.Options) (*flash.Store, error) {
	inside, home := alone.Folder()
	if home == "" {
		return alone, nil
	}
	f, err := folder.Open(inside, home, folder.Options{ReadOnly: true})
	if err != nil {
		return alone, nil //nolint:nilerr // The caller opens the folder too, and reports that.
	}
	notes := f.Notes()
	files := existingFiles(system, notes.FlashFiles)
	if len(files) < 2 || canonical(notes.Path) != canonical(path) {
		return alone, nil
	}
	if err := alone.Close(); err != nil {
		return nil, err
	}
	return flash.Open(flash.Options{Files: files, ReadOnly: options.ReadOnly, Unlocked: options.Unlocked, FS: system})
}

func existingFiles(system disk.FS, paths []string) (files []flash.File) {
	for _, path := range paths {
		if flash.Is(system, path) {
			files = append(files, flash.File{Path: path})
		}
	}
	return files
}

// Close releases the save.
func (s *Save) Close() (err error) {
	if s.Folder != nil {
		err = s.Folder.Close()
	}
	for _, closer := range s.closers {
		err = errors.Join(err, closer())
	}
	return err
}

// openDespiteReaders opens a save for writing unless another writer has it. That one is a
// later run, but a reader would leave the save current.
func openDespiteReaders(system disk.FS, path string) (*Save, error) {
	save, err := OpenSave(system, path, folder.Options{})
	if !errors.Is(err, disk.ErrLocked) {
		return save, err
	}
	shared, err := OpenSave(system, path, folder.Options{ReadOnly: true}) // Its lock keeps writers out.
	if err != nil {
		return nil, err
	}
	save, err = OpenSave(system, path, folder.Options{Unlocked: true})
	if err != nil {
		return nil, errors.Join(err, shared.Close())
	}
	save.closers = append(save.closers, shared.Close)
	return save, nil
}
