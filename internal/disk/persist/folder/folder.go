// Package folder reads and writes the files of a saved cache, and knows nothing of a
// running one. docs/contributing/formats.md has the bytes.
//
//	manifest     says which of the other files count, and how much of them
//	items-ID     a base with every item, then a generation for each checkpoint
//	journal-ID   the hashes of the keys that have changed since the last of those
//
// An item counts unless the journal, or a tombstone of a later generation, has its
// key's hash or the [PrefixHash] of a prefix of its key. Whatever can only remove items
// is stored twice, since losing it would bring an outdated value back.
package folder

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/warmcached/warmcached/internal/disk"
)

// The reasons for which a folder is refused, besides [disk.ErrLocked]. It is left untouched.
var (
	ErrForeign = errors.New("not a warmcached folder")
	ErrNewer   = errors.New("written in a newer format")
)

const (
	manifestName  = "manifest"
	itemsPrefix   = "items"
	journalPrefix = "journal"
)

var dataFileName = regexp.MustCompile(`^(items|journal)-[0-9a-f]{16}$`)

// Options say how to open a folder. The zero value opens one that holds a manifest,
// for writing, and fails at once if it is in use.
type Options struct {
	ReadOnly bool
	// Create is for a server: the folder is made if need be, and a disk that takes no
	// writes is an error only for Commit.
	Create   bool
	Unlocked bool // take no lock; a writer must hold one already
	LockWait time.Duration
}

// Folder is an open folder. Only one goroutine at a time may commit or invalidate.
type Folder struct {
	fs   disk.FS
	path string

	file      disk.File // the manifest, which holds the lock; nil if there is none yet
	writable  bool
	committed bool // since it was opened

	manifest Manifest
	notes    Notes
	damaged  int  // copies of the manifest
	current  bool // some copy may say that the items are current
}

// Open locks a folder and reads its manifest.
func Open(system disk.FS, path string, options Options) (*Folder, error) {
	f := &Folder{fs: system, path: path}
	if err := f.open(options); err != nil {
		return nil, errors.Join(f.describe(err), f.Close())
	}
	return f, nil
}

func (f *Folder) describe(err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok && pathErr.Path == f.path {
		err = pathErr.Err
	}
	return fmt.Errorf("persist folder %q: %w", f.path, err)
}

func (f *Folder) open(options Options) error {
	names, err := f.fs.List(f.path)
	if errors.Is(err, fs.ErrNotExist) && options.Create {
		err = f.fs.MakeFolder(f.path)
		if disk.IsFault(err) {
			return nil
		}
	}
	if errors.Is(err, syscall.ENOTDIR) {
		return fmt.Errorf("%w: it is a file: name a folder", ErrForeign)
	}
	if err != nil {
		return err
	}
	exists := slices.Contains(names, manifestName)
	if i := slices.IndexFunc(names, isForeign); i >= 0 && !exists {
		return fmt.Errorf("%w: it holds %q: name an empty folder, or a new one inside it", ErrForeign, names[i])
	}
	if !exists && !options.Create {
		return errors.New("it holds no saved cache")
	}
	err = f.openManifest(options)
	if !exists && (disk.IsFault(err) || errors.Is(err, fs.ErrPermission)) {
		return nil
	}
	if err != nil {
		return err
	}
	return f.readManifest(slices.ContainsFunc(names, dataFileName.MatchString))
}

// isForeign allows for what a new volume comes with.
func isForeign(name string) bool {
	return name != "lost+found" && !strings.HasPrefix(name, ".") && !dataFileName.MatchString(name)
}

func (f *Folder) openManifest(options Options) error {
	path, flags := filepath.Join(f.path, manifestName), disk.Create|disk.Direct
	if options.ReadOnly {
		flags = disk.ReadOnly
	}
	file, err := f.fs.Open(path, flags)
	f.writable = err == nil && !options.ReadOnly
	if err != nil && options.Create {
		if readOnly, readErr := f.fs.Open(path, disk.ReadOnly); readErr == nil {
			file, err = readOnly, nil
		}
	}
	if err != nil {
		return err
	}
	if !options.Unlocked {
		if err := lock(file, options.LockWait); err != nil {
			return errors.Join(err, file.Close())
		}
	}
	f.file = file
	return nil
}

func lock(file disk.File, wait time.Duration) error {
	err := disk.Lock(file, wait)
	if errors.Is(err, disk.ErrLocked) {
		return fmt.Errorf("%w: stop it first", err)
	}
	return err
}

func (f *Folder) readManifest(hasData bool) error {
	var pages [2][]byte
	var copies [2]manifestCopy
	for i := range copies {
		pages[i] = disk.Buffer(disk.PageSize)
		_, err := f.file.ReadAt(pages[i], int64(i)*disk.PageSize)
		copies[i] = decodeManifest(pages[i])
		f.current = f.current || err != nil && !errors.Is(err, io.EOF) && hasData // It may be readable next time.
	}
	for i, c := range copies {
		if err := checkVersion(pages[i], c, copies[1-i]); err != nil {
			return err
		}
		if !c.intact && (!c.blank || hasData) {
			f.damaged++
		}
		if c.intact && c.Sequence > f.manifest.Sequence {
			f.manifest = c.Manifest
		}
		f.current = f.current || c.intact && c.State.Current()
	}
	for _, page := range pages {
		if notes, ok := decodeNotes(page, f.manifest.Sequence); ok {
			f.notes = notes
		}
	}
	if !hasData && !copies[0].ours && !copies[1].ours && f.damaged > 0 {
		return fmt.Errorf("%w: its %q is some other program's: name an empty folder", ErrForeign, manifestName)
	}
	return nil
}

// Path returns the folder's path.
func (f *Folder) Path() string { return f.path }

// Manifest returns the last manifest that was read or committed. It is zero if
// there is none.
func (f *Folder) Manifest() Manifest { return f.manifest }

// DamagedManifests returns how many of the two copies were found damaged.
func (f *Folder) DamagedManifests() int { return f.damaged }

// Sweep removes every items file and journal but the two with the given ids.
func (f *Folder) Sweep(items, journal uint64) error {
	names, err := f.fs.List(f.path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	for _, name := range names {
		path := filepath.Join(f.path, name)
		if !dataFileName.MatchString(name) || path == f.dataPath(itemsPrefix, items) || path == f.dataPath(journalPrefix, journal) {
			continue
		}
		if removeErr := f.fs.Remove(path); !errors.Is(removeErr, fs.ErrNotExist) {
			err = errors.Join(err, removeErr)
		}
	}
	return err
}

func (f *Folder) dataPath(prefix string, id uint64) string {
	return filepath.Join(f.path, fmt.Sprintf("%s-%016x", prefix, id))
}

// create durably makes a data file, and returns its id.
func (f *Folder) create(prefix string) (disk.File, uint64, error) {
	id := NewID()
	file, err := f.fs.Open(f.dataPath(prefix, id), disk.Create|disk.Direct)
	if err != nil {
		return nil, 0, err
	}
	if err := f.fs.SyncFolder(f.path); err != nil {
		return nil, 0, errors.Join(err, file.Close())
	}
	return file, id, nil
}

// NewID returns a random number that is not zero.
func NewID() uint64 { return max(rand.Uint64(), 1) }

// Close releases the lock.
func (f *Folder) Close() error {
	file := f.file
	if file == nil {
		return nil
	}
	f.file = nil
	return file.Close()
}
