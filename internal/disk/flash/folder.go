package flash

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/warmcached/warmcached/internal/disk"
)

const manifestName = "manifest"

var filePrefixes = map[use]string{itemsPart: "items", journalPart: "journal"}

// Folder is a file system with one persist folder, inside a store. Its manifest has a fixed
// place in one file, the home. Its other files take slots on any writable device as they
// grow, from the log if none is free. The parts of them that were never written hold anything,
// or read as the end of the file.
//
// While the home cannot be opened, the folder does not exist and cannot be made.
type Folder struct{ store *Store }

// Folder returns the store's folder, and its path: that of the home. The path is empty
// only if the store has no file, or is read-only and cannot tell which file is the home.
func (s *Store) Folder() (folder Folder, path string) {
	if s.home != nil {
		path = s.home.Path
	}
	return Folder{s}, path
}

// chooseHome finds the manifest. If several files have one, they have been used apart, and
// nobody can tell whether either is current.
func (s *Store) chooseHome() {
	homes := slices.DeleteFunc(slices.Clone(s.devices), func(d *device) bool { return !d.hasManifest() })
	switch {
	case len(homes) == 1:
		s.home = homes[0]
		return
	case len(s.devices) == 0, len(homes) > 1 && s.options.ReadOnly:
		return
	case len(homes) > 1:
		s.options.Log.Warn("the flash files have been used apart, so the caches saved in them are removed")
	}
	s.home = s.devices[max(slices.IndexFunc(s.devices, (*device).writable), 0)]
	s.slots.removeFiles() // They went with a manifest that is not here.
	if len(homes) > 1 {
		_ = Folder{s}.Discard() // A device that fails is logged, and wiped when it recovers.
	}
}

func (d *device) hasManifest() bool {
	f := d.file.Load()
	return f != nil && f.hasManifest()
}

// Discard durably empties the folder. After an error, that happens once the disk takes writes.
func (f Folder) Discard() (err error) {
	for _, d := range f.store.devices {
		if !d.hasManifest() {
			continue
		}
		if wipeErr := d.file.Load().wipeManifest(); wipeErr != nil {
			d.staleManifest.Store(true)
			err = errors.Join(err, describe(d.Path, d.check(wipeErr)))
		}
	}
	f.store.slots.removeFiles()
	return err
}

// retryHome gives the failed devices another try, and returns why the home is not writable.
// The folder has no other place for its manifest, so it waits for a home that is only slow.
func (s *Store) retryHome() error {
	s.home.waitWhileStalled()
	s.Retry()
	s.home.waitWhileStalled()
	return s.home.err()
}

func parseName(path string) (fileID, bool) {
	prefix, digits, _ := strings.Cut(filepath.Base(path), "-")
	id, err := strconv.ParseUint(digits, 16, 64)
	for use, known := range filePrefixes {
		if prefix == known {
			return fileID{use, id}, err == nil
		}
	}
	return fileID{}, false
}

// Open implements [disk.FS].
func (f Folder) Open(path string, flags disk.Flags) (disk.File, error) {
	s := f.store
	if flags&disk.ReadOnly == 0 {
		// A home that has failed one write may still take that of the manifest.
		err := s.retryHome()
		if err != nil && (!f.exists() || s.home.file.Load().readOnly()) {
			return nil, &fs.PathError{Op: "open", Path: path, Err: err}
		}
	}
	base := fileBase{s, path}
	if f.exists() && filepath.Base(path) == manifestName {
		return &manifestFile{fileBase: base}, nil
	}
	id, exists := parseName(path)
	if exists {
		_, exists = s.slots.parts(id, flags&disk.Create != 0)
	}
	if !exists {
		return nil, &fs.PathError{Op: "open", Path: path, Err: syscall.ENOENT}
	}
	return &folderFile{fileBase: base, id: id, unsynced: map[*device]int64{}}, nil
}

func (f Folder) exists() bool { return !f.store.home.staleManifest.Load() }

// Remove implements [disk.FS], and is durable at once. A file keeps the parts whose device
// fails, and stays listed with them.
func (f Folder) Remove(path string) error {
	s := f.store
	id, _ := parseName(path)
	parts, exists := s.slots.partsByDevice(id)
	if !exists {
		return &fs.PathError{Op: "remove", Path: path, Err: syscall.ENOENT}
	}
	if err := s.retryHome(); err != nil {
		return &fs.PathError{Op: "remove", Path: path, Err: err}
	}
	var err error
	for _, d := range s.devices {
		err = errors.Join(err, s.removeParts(id, d, parts[d]))
	}
	if err != nil {
		return &fs.PathError{Op: "remove", Path: path, Err: err}
	}
	s.slots.removeFile(id)
	return nil
}

func (s *Store) removeParts(id fileID, d *device, parts []slot) error {
	if len(parts) == 0 {
		return nil
	}
	if err := d.err(); err != nil {
		return describe(d.Path, err)
	}
	for _, part := range parts {
		part.set(entry{})
	}
	if err := d.run(longTimeout, d.file.Load().table.sync); err != nil {
		return describe(d.Path, err)
	}
	s.slots.freeParts(id, parts...)
	return nil
}

// MakeFolder implements [disk.FS].
func (f Folder) MakeFolder(path string) error {
	if f.exists() {
		return nil
	}
	if err := f.store.retryHome(); err != nil {
		return &fs.PathError{Op: "mkdir", Path: path, Err: err}
	}
	return nil
}

// List implements [disk.FS].
func (f Folder) List(path string) ([]string, error) {
	if !f.exists() {
		return nil, &fs.PathError{Op: "open", Path: path, Err: syscall.ENOENT}
	}
	names := []string{manifestName}
	for _, file := range f.store.slots.listFiles() {
		names = append(names, fmt.Sprintf("%s-%016x", filePrefixes[file.use], file.id))
	}
	slices.Sort(names)
	return names, nil
}

// SyncFolder implements [disk.FS]. It has nothing to do: a removal is durable at once, and
// a new file is once its first write has been synced.
func (Folder) SyncFolder(string) error { return nil }
