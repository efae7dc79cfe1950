package persist

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"

	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/disk"
	"github.com/warmcached/warmcached/internal/disk/persist/folder"
)

// Bypass is for whoever is about to change a memory file without its folder. It marks
// the folder's items as outdated, and returns its path, or "" if there was nothing to mark.
func Bypass(system disk.FS, memoryFile string) (dir string, err error) {
	link := readLink(memoryFile)
	if link.dir == "" {
		return "", nil
	}
	f, release, err := openDespiteReaders(system, link.dir)
	if err == nil {
		defer release()
		if m := f.Manifest(); m.Folder == link.Folder && !link.supersededBy(m) && f.MayBeLoaded() {
			m.State, m.Items, m.Journal, dir = folder.Bypassed, folder.Head{}, folder.JournalHead{}, link.dir
			err = errors.Join(f.Revoke(m), f.Sweep(0, 0))
		}
		if !f.MayBeLoaded() {
			err = nil
		}
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, disk.ErrLocked) {
		return "", fmt.Errorf("the cache saved in %q cannot be marked as outdated, so remove it before --persist is used again: %w", link.dir, err)
	}
	return dir, removeLink(memoryFile)
}

// openDespiteReaders opens a folder for writing unless another writer has it. That one is a
// later user of the folder, but a reader would leave it current.
func openDespiteReaders(system disk.FS, dir string) (f *folder.Folder, release func(), err error) {
	f, release, err = OpenOffline(system, dir, folder.Options{})
	if !errors.Is(err, disk.ErrLocked) {
		return f, release, err
	}
	_, releaseShared, err := OpenOffline(system, dir, folder.Options{ReadOnly: true}) // Its lock keeps writers out.
	if err != nil {
		return nil, nil, err
	}
	f, releaseUnlocked, err := OpenOffline(system, dir, folder.Options{Unlocked: true})
	if err != nil {
		releaseShared()
		return nil, nil, err
	}
	return f, func() {
		releaseUnlocked()
		releaseShared()
	}, nil
}

// supersededBy reports whether a later run has used the link's folder, with other memory.
func (l foundLink) supersededBy(m folder.Manifest) bool {
	return m.Sequence != 0 && l.Folder == m.Folder && l.RunID != m.RunID && m.Run >= l.Run
}

// CheckForTakeover returns the error with which Open would refuse a folder once the
// server on the memory file has let go of it.
func CheckForTakeover(options Options) error {
	options = options.withDefaults()
	dir, err := filepath.Abs(options.Dir)
	if err != nil {
		return err
	}
	f, err := folder.Open(options.FS, dir, folder.Options{Create: true})
	if errors.Is(err, disk.ErrLocked) {
		f, lockedErr := folder.Open(options.FS, dir, folder.Options{ReadOnly: true, Unlocked: true})
		if lockedErr != nil {
			return lockedErr
		}
		defer f.Close()
		if link := readLink(options.MemoryFile); link.dir == dir || link.Folder == f.Manifest().Folder {
			return nil
		}
	}
	if err != nil {
		return err
	}
	return f.Close()
}

// Delete removes keys from a folder that no server is using. The folder then counts as
// later than any memory file that goes with it, so that the keys cannot return from there.
func Delete(f *folder.Folder, keys []hash.Hash) error {
	m := f.Manifest()
	items, err := f.OpenItems(m.Items)
	if err != nil {
		return err
	}
	defer items.Close()
	if err := items.NextGeneration(keys); err != nil {
		return err
	}
	m.Items, err = items.Commit()
	if err != nil {
		return err
	}
	m.Run, m.RunID = m.Run+1, folder.NewID()
	return f.Commit(m)
}
