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

// Recheck precedes the writing of a base. It makes the folder anew if that has been removed
// since it was opened, or could not be made then.
func (f *Folder) Recheck() error {
	names, err := f.fs.List(f.path)
	if errors.Is(err, fs.ErrNotExist) || err == nil && !slices.Contains(names, manifestName) {
		f.writable, f.committed, f.current = false, false, false
	}
	if err := f.prepare(); err != nil {
		return f.describe(err)
	}
	return nil
}

// prepare readies the manifest for the first commit since it was opened.
func (f *Folder) prepare() error {
	if f.committed {
		return nil
	}
	if !f.writable {
		if err := f.reopen(); err != nil {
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

// reopen tries again for a manifest that could not be written when the folder was opened.
func (f *Folder) reopen() error {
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

// Revoke sees to it that no later start loads the items. It commits m, whose state is
// not Current, and failing that removes them. After an error, MayBeLoaded tells
// whether that failed too.
func (f *Folder) Revoke(m Manifest) error {
	err := f.Commit(m)
	if err != nil && (!f.current || f.Sweep(0, 0) == nil && f.fs.SyncFolder(f.path) == nil) {
		m.Sequence = f.manifest.Sequence
		f.manifest, f.current = m, false
	}
	return err
}
