package disk

import (
	"errors"
	"io/fs"
	"path/filepath"
	"slices"
	"syscall"

	"github.com/warmcached/warmcached/internal/sys/unix"
)

// DryRun is the real file system, for a start that must change nothing. What would fail, fails
// with its own error. A change that would succeed fails as on a read-only disk instead, and no
// start is refused for that. It is for one goroutine.
type DryRun struct {
	// IgnoreLocks has every lock seem free.
	IgnoreLocks bool
	// Failures are the real errors of files and folders that could not have been written.
	Failures []error

	files, folders []string // that would have been made by now
}

const errDryRun = syscall.EROFS

// Open implements [FS].
func (d *DryRun) Open(path string, flags Flags) (File, error) {
	file, err := OS{}.Open(path, flags&^Create)
	if errors.Is(err, fs.ErrNotExist) && flags&Create != 0 {
		return nil, d.create(&d.files, path, d.checkCreate(path))
	}
	if err != nil {
		if flags&ReadOnly == 0 {
			d.Failures = append(d.Failures, err)
		}
		return nil, err
	}
	return &dryFile{File: file, system: d, path: path, flags: flags}, nil
}

// checkCreate allows for a folder that would have been made.
func (d *DryRun) checkCreate(path string) error {
	if slices.Contains(d.folders, filepath.Dir(path)) {
		return nil
	}
	return unix.CheckCreate(path)
}

func (d *DryRun) create(made *[]string, path string, refusal error) error {
	if refusal != nil {
		d.Failures = append(d.Failures, refusal)
		return refusal
	}
	*made = append(*made, path)
	return errDryRun
}

// Assume has List show a file that the start would have made by other means.
func (d *DryRun) Assume(path string) { d.files = append(d.files, path) }

// MakeFolder implements [FS].
func (d *DryRun) MakeFolder(path string) error {
	err := d.checkCreate(path)
	if parent := filepath.Dir(path); errors.Is(err, fs.ErrNotExist) && parent != path {
		if err = d.MakeFolder(parent); errors.Is(err, errDryRun) {
			d.folders = append(d.folders, path)
		}
		return err
	}
	if errors.Is(err, fs.ErrExist) {
		return nil
	}
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		pathErr.Op = "mkdir"
	}
	return d.create(&d.folders, path, err)
}

// List implements [FS].
func (d *DryRun) List(folder string) ([]string, error) {
	if slices.Contains(d.files, folder) {
		return nil, &fs.PathError{Op: "open", Path: folder, Err: syscall.ENOTDIR}
	}
	names, err := OS{}.List(folder)
	for _, path := range slices.Concat(d.files, d.folders) {
		if err == nil && filepath.Dir(path) == filepath.Clean(folder) {
			names = append(names, filepath.Base(path))
		}
	}
	slices.Sort(names)
	return slices.Compact(names), err
}

// Remove implements [FS].
func (*DryRun) Remove(string) error { return errDryRun }

// SyncFolder implements [FS].
func (*DryRun) SyncFolder(string) error { return errDryRun }

type dryFile struct {
	File
	system *DryRun
	path   string
	flags  Flags
}

func (*dryFile) WriteAt([]byte, int64) (int, error) { return 0, errDryRun }
func (*dryFile) Sync() error                        { return errDryRun }
func (*dryFile) Truncate(int64) error               { return errDryRun }
func (*dryFile) Allocate(int64) error               { return errDryRun }

// TryLock gives the lock back at once, so that it keeps no real start waiting.
func (f *dryFile) TryLock() error {
	if f.system.IgnoreLocks {
		return nil
	}
	probe, err := OS{}.Open(f.path, f.flags&ReadOnly)
	if err != nil {
		return err
	}
	return errors.Join(probe.TryLock(), probe.Close())
}
