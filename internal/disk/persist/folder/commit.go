package folder

import (
	"errors"
	"io/fs"
	"path/filepath"
	"slices"

	"github.com/warmcached/warmcached/internal/disk"
)

// MayBeLoaded reports whether a start after a power cut could find current items.
func (f *Folder) MayBeLoaded() bool { return f.current }

// Commit makes m the manifest. After an error the disk may have either one.
func (f *Folder) Commit(m Manifest) error {
	if err := f.prepare(); err != nil {
		return f.describe(err)
	}
	m.Sequence = f.manifest.Sequence + 1
	f.manifest.Sequence, f.current = m.Sequence, f.current || m.State.Current()
	// One copy at a time, so that a power cut cannot tear both. And both before the
	// commit counts, so that damage to one cannot bring an earlier state back.
	page := m.encode()
	f.notes.encode(page, m.Sequence)
	for _, offset := range []int64{0, disk.PageSize} {
		if _, err := f.file.WriteAt(page, offset); err != nil {
			return err
		}
		if err := f.file.Sync(); err != nil {
			return err
		}
	}
	f.manifest, f.current, f.damaged = m, m.State.Current(), 0
	return nil
}

// InPlace reports whether the folder's path still leads to the files that were last committed.
// It does not if they have been removed or moved, or another disk has been mounted there.
func (f *Folder) InPlace() bool {
	names, err := f.fs.List(f.path)
	if err != nil {
		return !errors.Is(err, fs.ErrNotExist) // A disk that fails is no other disk.
	}
	has := func(prefix string, id uint64) bool {
		return id == 0 || !f.current || slices.Contains(names, filepath.Base(f.dataPath(prefix, id)))
	}
	if !slices.Contains(names, manifestName) || !has(itemsPrefix, f.manifest.Items.ID) || !has(journalPrefix, f.manifest.Journal.ID) {
		return false
	}
	// This folder holds its manifest's lock, so a manifest that can be locked is another.
	file, err := f.fs.Open(filepath.Join(f.path, manifestName), disk.ReadOnly)
	if err != nil {
		return true
	}
	defer file.Close()
	return !f.writable || file.TryLock() != nil
}

// Reopen takes whatever folder is at the path now, or makes one. It commits m there.
func (f *Folder) Reopen(m Manifest) error {
	next, err := Open(f.fs, f.path, Options{Create: true})
	if errors.Is(err, disk.ErrLocked) && f.file != nil { // The manifest may be ours, with only other files gone.
		return f.Commit(m)
	}
	if err != nil {
		return err
	}
	_ = f.Close() // Nothing in it counts any more.
	f.file, f.writable, f.committed, f.current = next.file, next.writable, false, next.current
	f.manifest.Sequence = max(f.manifest.Sequence, next.manifest.Sequence)
	return f.Commit(m)
}

// prepare readies the manifest for the first commit since it was opened.
func (f *Folder) prepare() error {
	if f.committed {
		return nil
	}
	if !f.writable {
		if err := f.openForWriting(); err != nil {
			return err
		}
	}
	// A process that was killed may have left the second copy written but not synced.
	if err := f.file.Sync(); err != nil {
		return err
	}
	err := f.fs.SyncFolder(f.path)
	f.committed = err == nil
	return err
}

// openForWriting tries again for a manifest that could not be written when the folder was opened.
func (f *Folder) openForWriting() error {
	if err := f.fs.MakeFolder(f.path); err != nil {
		return err
	}
	file, err := f.fs.Open(filepath.Join(f.path, manifestName), disk.Create|disk.Direct)
	if err != nil {
		return err
	}
	_ = f.Close() // It was only read, but its lock is in the way.
	if err := lock(file, 0); err != nil {
		return errors.Join(err, file.Close())
	}
	f.file, f.writable = file, true
	return nil
}

// Invalidate sees to it that no later start loads the items. It commits m, whose state is
// not Current, and failing that removes them. After an error, MayBeLoaded tells
// whether that failed too.
func (f *Folder) Invalidate(m Manifest) error {
	err := f.Commit(m)
	if err != nil && (!f.current || f.Sweep(0, 0) == nil && f.fs.SyncFolder(f.path) == nil) {
		m.Sequence = f.manifest.Sequence
		f.manifest, f.current = m, false
	}
	return err
}
