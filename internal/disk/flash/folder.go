package flash

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"

	"github.com/warmcached/warmcached/internal/disk"
)

const manifestName = "manifest"

var filePrefixes = map[use]string{itemsPart: "items", journalPart: "journal"}

// Folder is a file system with one persist folder, inside a store. Its manifest has a
// fixed place. Its other files take slots as they grow, from the log if none is free.
// The parts of them that were never written hold anything, or read as the end of the file.
type Folder struct{ store *Store }

// Folder returns the store's folder, and its path: that of the file with the manifest.
// The path is empty if the store has no file.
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
	case len(homes) == 0 && len(s.devices) > 0:
		s.home = s.devices[0]
		s.slots.removeFiles() // They went with a manifest that is not here.
	case len(homes) > 1 && (Folder{s}).Discard() == nil:
		s.options.Log.Warn("the flash files have been used apart, so the caches saved in them are removed")
		s.home = s.devices[0]
	}
}

// Discard durably empties the folder.
func (f Folder) Discard() (err error) {
	for _, d := range f.store.devices {
		if !d.hasManifest() {
			continue
		}
		if wipeErr := d.wipeManifest(); wipeErr != nil {
			err = errors.Join(err, describe(d.Path, wipeErr))
		}
	}
	f.store.slots.removeFiles()
	return err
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
	if flags&disk.ReadOnly == 0 && s.home.readOnly {
		return nil, &fs.PathError{Op: "open", Path: path, Err: syscall.EROFS}
	}
	file := &folderFile{store: s, path: path, isManifest: filepath.Base(path) == manifestName}
	file.syncErrors.Store(s.Counters.SyncErrors.Load())
	exists := file.isManifest
	if id, ok := parseName(path); ok {
		file.id = id
		_, exists = s.slots.parts(id, flags&disk.Create != 0)
	}
	if !exists {
		return nil, &fs.PathError{Op: "open", Path: path, Err: syscall.ENOENT}
	}
	return file, nil
}

// Remove implements [disk.FS].
func (f Folder) Remove(path string) error {
	if f.store.home.readOnly {
		return &fs.PathError{Op: "remove", Path: path, Err: syscall.EROFS}
	}
	if id, ok := parseName(path); !ok || !f.store.slots.removeFile(id) {
		return &fs.PathError{Op: "remove", Path: path, Err: syscall.ENOENT}
	}
	return f.store.writeTables()
}

// MakeFolder implements [disk.FS].
func (Folder) MakeFolder(string) error { return nil }

// List implements [disk.FS].
func (f Folder) List(string) ([]string, error) {
	names := []string{manifestName}
	for _, file := range f.store.slots.listFiles() {
		names = append(names, fmt.Sprintf("%s-%016x", filePrefixes[file.use], file.id))
	}
	slices.Sort(names)
	return names, nil
}

// SyncFolder implements [disk.FS].
func (f Folder) SyncFolder(string) error { return f.store.Sync() }

// folderFile implements [disk.File]. All of its reads and writes are direct.
type folderFile struct {
	store      *Store
	path       string
	id         fileID
	isManifest bool
	syncErrors atomic.Int64 // the store's, as of the last Sync
}

func (f *folderFile) ReadAt(b []byte, offset int64) (int, error) {
	if f.isManifest {
		return f.accessManifest(b, offset, readDirect)
	}
	return f.store.transfer(b, offset, f.existingPart, readDirect)
}

func (f *folderFile) WriteAt(b []byte, offset int64) (int, error) {
	if f.isManifest {
		return f.accessManifest(b, offset, writeDirect)
	}
	n, err := f.store.transfer(b, offset, f.addPart, writeDirect)
	f.store.Counters.BytesWritten.Add(int64(n))
	return n, err
}

func (f *folderFile) accessManifest(b []byte, offset int64, do access) (int, error) {
	if offset+int64(len(b)) > manifestLen {
		return 0, &fs.PathError{Op: "access", Path: f.path, Err: syscall.EINVAL}
	}
	return do(f.store.home, b, manifestAt+offset)
}

func (f *folderFile) existingPart(ordinal uint64) (slot, error) {
	if s, ok := f.store.slots.part(f.id, ordinal); ok {
		return s, nil
	}
	return slot{}, io.EOF
}

func (f *folderFile) addPart(ordinal uint64) (slot, error) {
	s, displaced, ok := f.store.slots.addPart(f.id, ordinal)
	if !ok {
		return s, &fs.PathError{Op: "write", Path: f.path, Err: syscall.ENOSPC}
	}
	if displaced {
		f.store.Counters.SegmentsDisplaced.Add(1)
	}
	return s, nil
}

func (f *folderFile) Allocate(size int64) (err error) {
	for ordinal := uint64(0); int64(ordinal)*f.store.segmentLen < size && err == nil; ordinal++ {
		_, err = f.addPart(ordinal)
	}
	return err
}

// Sync also fails if another's has since the last, which may have lost this file's writes.
func (f *folderFile) Sync() error {
	err := f.store.Sync()
	failures := f.store.Counters.SyncErrors.Load()
	if f.syncErrors.Swap(failures) != failures && err == nil {
		err = &fs.PathError{Op: "sync", Path: f.path, Err: syscall.EIO}
	}
	return err
}

func (f *folderFile) Size() (int64, error) {
	if f.isManifest {
		return manifestLen, nil
	}
	parts, _ := f.store.slots.parts(f.id, false)
	return int64(parts) * f.store.segmentLen, nil
}

func (f *folderFile) Truncate(int64) error {
	return &fs.PathError{Op: "truncate", Path: f.path, Err: errors.ErrUnsupported}
}

func (f *folderFile) Alignment() (alignment int) {
	for _, d := range f.store.devices {
		alignment = max(alignment, d.direct.Alignment())
	}
	return alignment
}

// TryLock has nothing to do: the store holds the locks.
func (*folderFile) TryLock() error { return nil }

func (*folderFile) Close() error { return nil }
