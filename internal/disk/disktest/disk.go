// Package disktest is a disk in memory that loses what was not synced, and fails on demand.
//
// To cut the power at every write and sync of a run, give [Disk.Intercept] a function
// that calls [Disk.AfterPowerCut] and checks the result. The same function makes the
// disk slow by blocking, and full, failing or read-only by returning an error.
package disktest

import (
	"io/fs"
	"maps"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"sync"
	"syscall"

	"github.com/warmcached/warmcached/internal/disk"
)

// OpKind is a kind of operation.
type OpKind string

// The operations that can be intercepted.
const (
	OpRead       OpKind = "read"
	OpOpen       OpKind = "open" // of an existing file, for writing
	OpCreate     OpKind = "create"
	OpWrite      OpKind = "write"
	OpResize     OpKind = "resize"
	OpSync       OpKind = "sync"
	OpRemove     OpKind = "remove"
	OpSyncFolder OpKind = "sync folder"
)

// Op is an operation that is about to happen.
type Op struct {
	Kind   OpKind
	Path   string
	Extent disk.Extent // of a read or a write
	Grows  bool        // it needs room that the file does not have yet
}

// ReadOnly is an interceptor for a file system that is mounted read-only.
func ReadOnly(op Op) error {
	if op.Kind == OpRead {
		return nil
	}
	return syscall.EROFS
}

// Full is an interceptor for a file system with no room left.
func Full(op Op) error {
	if op.Grows {
		return syscall.ENOSPC
	}
	return nil
}

// Dead returns an interceptor for which every operation on one path fails.
func Dead(path string) func(Op) error {
	return func(op Op) error {
		if op.Path == path {
			return syscall.EIO
		}
		return nil
	}
}

// Disk implements [disk.FS]. It is safe for concurrent use.
type Disk struct {
	mu          sync.Mutex
	names       map[string][]*inode // each name's versions since its folder's last sync; nil for none
	folders     map[string]bool
	interceptor func(Op) error
	written     int64
	copyOnWrite bool
}

// New returns an empty disk. Files need no folder to be made first.
func New() *Disk { return &Disk{names: map[string][]*inode{}, folders: map[string]bool{}} }

// CopyOnWrite makes the disk behave as btrfs does: overwriting a sector needs new room, unless
// its file was empty when it was first allocated.
func (d *Disk) CopyOnWrite() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.copyOnWrite = true
}

// Intercept has f called before each operation, on its goroutine and with no lock
// held. If f returns an error, the operation fails with it. Nil removes f.
func (d *Disk) Intercept(f func(Op) error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.interceptor = f
}

func (d *Disk) intercept(op Op) error {
	d.mu.Lock()
	f := d.interceptor
	d.mu.Unlock()
	if f == nil {
		return nil
	}
	if err := f(op); err != nil {
		return &fs.PathError{Op: string(op.Kind), Path: op.Path, Err: err}
	}
	return nil
}

// AfterPowerCut returns the disk as it would be found if the power went now. The
// receiver carries on unchanged.
func (d *Disk) AfterPowerCut(loss Loss, random *rand.Rand) *Disk {
	d.mu.Lock()
	defer d.mu.Unlock()
	after := New()
	after.copyOnWrite = d.copyOnWrite
	after.folders = maps.Clone(d.folders)
	for _, path := range slices.Sorted(maps.Keys(d.names)) { // In order, so that a seed replays.
		if node := survivor(loss, random, d.names[path]); node != nil {
			after.names[path] = []*inode{node.afterPowerCut(loss, random)}
		}
	}
	return after
}

// Written returns the bytes written so far.
func (d *Disk) Written() int64 {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.written
}

// Used returns the sum of the files' sizes.
func (d *Disk) Used() (bytes int64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for path := range d.names {
		if node := d.lookup(path); node != nil {
			bytes += node.size()
		}
	}
	return bytes
}

func (d *Disk) lookup(path string) *inode {
	if versions := d.names[path]; len(versions) > 0 {
		return versions[len(versions)-1]
	}
	return nil
}

func (d *Disk) exists(path string) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.lookup(path) != nil
}

func (d *Disk) bind(path string, node *inode) {
	if d.names[path] == nil {
		d.names[path] = []*inode{nil}
	}
	d.names[path] = append(d.names[path], node)
}

func notExist(op, path string) error { return &fs.PathError{Op: op, Path: path, Err: syscall.ENOENT} }

// Open implements [disk.FS].
func (d *Disk) Open(path string, flags disk.Flags) (disk.File, error) {
	path = filepath.Clean(path)
	var err error
	switch exists := d.exists(path); {
	case !exists && flags&disk.Create == 0:
		err = notExist("open", path)
	case !exists:
		err = d.intercept(Op{Kind: OpCreate, Path: path, Grows: true})
	case flags&disk.ReadOnly == 0:
		err = d.intercept(Op{Kind: OpOpen, Path: path})
	}
	if err != nil {
		return nil, err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.lookup(path) == nil {
		d.bind(path, newInode(0))
	}
	return &file{disk: d, node: d.lookup(path), path: path, flags: flags}, nil
}

// Remove implements [disk.FS].
func (d *Disk) Remove(path string) error {
	path = filepath.Clean(path)
	if !d.exists(path) {
		return notExist("remove", path)
	}
	if err := d.intercept(Op{Kind: OpRemove, Path: path}); err != nil {
		return err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.bind(path, nil)
	return nil
}

// MakeFolder implements [disk.FS].
func (d *Disk) MakeFolder(path string) error {
	if _, err := d.List(path); err == nil {
		return nil
	}
	if err := d.intercept(Op{Kind: OpCreate, Path: path, Grows: true}); err != nil {
		return err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.folders[filepath.Clean(path)] = true
	return nil
}

// List implements [disk.FS].
func (d *Disk) List(folder string) (names []string, err error) {
	folder = filepath.Clean(folder)
	d.mu.Lock()
	defer d.mu.Unlock()
	for path := range d.names {
		if filepath.Dir(path) == folder && d.lookup(path) != nil {
			names = append(names, filepath.Base(path))
		}
	}
	if names == nil && !d.folders[folder] {
		return nil, notExist("open", folder)
	}
	slices.Sort(names)
	return names, nil
}

// SyncFolder implements [disk.FS].
func (d *Disk) SyncFolder(folder string) error {
	if err := d.intercept(Op{Kind: OpSyncFolder, Path: folder}); err != nil {
		return err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	for path := range d.names {
		if filepath.Dir(path) == filepath.Clean(folder) {
			d.names[path] = []*inode{d.lookup(path)}
		}
	}
	return nil
}
