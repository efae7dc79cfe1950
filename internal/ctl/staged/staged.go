// Package staged writes files that appear whole or not at all, with mode 0600,
// and scratch files that never appear.
package staged

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/warmcached/warmcached/internal/sys/unix"
)

// File is a file under a temporary name, beside the path that it is meant for.
type File struct {
	*os.File
	path    string
	signals chan os.Signal
}

// Create starts a file for path. Until [File.Discard], which must follow in any
// case, a signal that ends the process removes the file first.
func Create(path string) (*File, error) {
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		path = resolved // The link stays, and what it leads to is replaced.
	}
	f := &File{path: path, signals: make(chan os.Signal, 1)}
	for _, sig := range [...]os.Signal{syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP} {
		if !signal.Ignored(sig) {
			signal.Notify(f.signals, sig)
		}
	}
	var err error
	if f.File, err = os.CreateTemp(filepath.Dir(path), ".warmctl-*"); err != nil {
		signal.Stop(f.signals)
		return nil, cannotWrite(path, err)
	}
	go f.removeOnSignal()
	return f, nil
}

func (f *File) removeOnSignal() {
	if sig, ok := (<-f.signals).(syscall.Signal); ok {
		_ = os.Remove(f.Name())
		signal.Reset(sig)
		_ = unix.Kill(os.Getpid(), sig) // Our parent should see what ended us.
	}
}

// Replace gives the file its name, in place of whatever has it.
func (f *File) Replace() error { return f.commit(os.Rename) }

// Add gives the file its name, unless something has it.
func (f *File) Add() error {
	return f.commit(func(from, to string) error {
		err := os.Link(from, to)
		if _, taken := os.Lstat(to); err != nil && errors.Is(taken, fs.ErrNotExist) {
			return os.Rename(from, to) // The filesystem has no hard links.
		}
		return err
	})
}

func (f *File) commit(name func(from, to string) error) error {
	err := f.Sync()
	if err == nil {
		err = name(f.Name(), f.path)
	}
	if err != nil {
		return cannotWrite(f.path, err)
	}
	if folder, err := os.Open(filepath.Dir(f.path)); err == nil { // We may be allowed to write there but not to list.
		return errors.Join(folder.Sync(), folder.Close())
	}
	return nil
}

// Discard closes the file, which goes with that unless it has been given its name.
func (f *File) Discard() {
	_ = os.Remove(f.Name())
	_ = f.Close()
	signal.Stop(f.signals)
	close(f.signals)
}

// Explain has an error name the path that the user knows, and not the temporary one.
func (f *File) Explain(err error) error {
	if err == nil {
		return nil
	}
	return renamed{err, strings.ReplaceAll(err.Error(), f.Name(), f.path)}
}

type renamed struct {
	error
	text string
}

func (r renamed) Error() string { return r.text }
func (r renamed) Unwrap() error { return r.error }

func cannotWrite(path string, err error) error {
	return fmt.Errorf("cannot write %q: %w", path, cause(err))
}

// cause strips an error of the temporary name.
func cause(err error) error {
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		return errno
	}
	return err
}
