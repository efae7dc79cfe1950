package mmapstore

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/warmcached/warmcached/internal/sys/unix"
)

// The reasons for which a file is refused. It is left untouched.
var (
	ErrForeign = errors.New("not a warmcached file")
	ErrNewer   = errors.New("written in a newer format")
	ErrInUse   = errors.New("in use")
	ErrNoRoom  = errors.New("no room")
)

// BootID identifies one run of the kernel.
type BootID [16]byte

// Condition says how the file's last use ended.
type Condition int

// The conditions. Only the contents of a Closed or Crashed file can be trusted.
const (
	Blank      Condition = iota // empty, or its formatting never finished
	Closed                      // closed after its data was synced
	Crashed                     // left open on this boot: it holds every store that was made
	Rebooted                    // left open on an earlier boot: its pages may be of mixed age
	Copied                      // a copy of an open file, or an earlier state of this one: see [Status]
	Unreadable                  // both superblock copies are damaged
)

// Trusted reports whether a file in this condition holds every store made to it.
func (c Condition) Trusted() bool { return c == Closed || c == Crashed }

// Options say how to open a file. The zero value opens an existing file for
// writing, and fails at once if it is in use.
type Options struct {
	ReadOnly bool
	Create   bool          // make an empty file if there is none
	Unlocked bool          // take no lock: another process may be writing
	LockWait time.Duration // how long to wait for the lock
	BootID   BootID        // the kernel's, if zero

	// AllocateInBackground gives the file storage as it fills, a little ahead of
	// [File.Take], and not all at once. See [File.OnNoRoom].
	AllocateInBackground bool
	// Witness records in shared memory when a file on disk was last
	// written, so that a later Open on this boot notices a rollback.
	Witness bool
	// DryRun is for learning whether a writer would be refused. The lock is tested but not
	// kept, and an unnamed file stands in for one that Create would make. Do not write to the File.
	DryRun bool
}

// Status describes the file as it was found.
type Status struct {
	Condition          Condition
	PID                int      // of the last process that wrote it
	MissingBytes       int64    // cut off its end; they read as zeros
	DamagedSuperblocks []Offset // at most one, unless the file is Unreadable
	Length             int64    // of the file itself, whatever its superblock says

	// Why a file counts as Copied though it is the very file that was written.
	Remounted  bool // it was left open, and its filesystem has been mounted again since
	RolledBack bool // a later state of it was written on this boot
}

// File is an open cache file.
type File struct {
	mapping
	size     atomic.Int64
	usable   atomic.Int64 // the part of size in which pages can be in use
	epoch    atomic.Uint32
	features atomic.Uint32

	path    string
	handle  *os.File
	lock    *os.File // the handle, or the predecessor's after Inherit
	folder  *os.File // in a dry run, that of a file which does not exist yet
	options Options
	status  Status
	created bool
	locked  atomic.Bool // in memory
	pool    pool

	storage   storage
	allocator *allocator // nil if every page gets its storage at once
	onNoRoom  func(error)
	witness   *witness // nil if none is kept

	mu            sync.Mutex // guards record and writes of the superblock
	record        record
	damagedCopies []Offset // of the superblock, until they are rewritten
	begun         bool
}

// Open locks and maps a cache file, and changes nothing in it. A writer then
// calls [File.Begin] to carry on with its contents, or [File.Format].
func Open(path string, options Options) (*File, error) {
	if err := unix.CheckPort(); err != nil {
		return nil, err
	}
	f := &File{path: path, options: options}
	err := f.openHandle()
	if err == nil {
		err = f.start()
	}
	if err != nil {
		return nil, f.describe(err)
	}
	return f, nil
}

// Ephemeral returns a Blank file with no name, which goes with the process.
func Ephemeral() (*File, error) { return OpenEphemeral(Options{}) }

// OpenEphemeral is [Ephemeral] with options, of which only AllocateInBackground counts.
func OpenEphemeral(options Options) (*File, error) {
	if err := unix.CheckPort(); err != nil {
		return nil, err
	}
	handle, err := anonymousFile()
	f := &File{handle: handle, lock: handle, options: Options{AllocateInBackground: options.AllocateInBackground}}
	if err == nil {
		err = f.start()
	}
	if err != nil {
		return nil, f.describe(err)
	}
	return f, nil
}

func (f *File) start() error {
	f.storage, f.onNoRoom = storage{f.handle, cmp.Or(f.folder, f.handle), &f.mapping, f.options.AllocateInBackground}, func(error) {}
	if f.options.BootID == (BootID{}) {
		f.options.BootID = currentBootID()
	}
	err := f.load()
	if err == nil {
		err = f.mapFile()
	}
	if err != nil {
		return errors.Join(err, f.Abandon())
	}
	return nil
}

// load reads the superblock, and sets the Status from it.
func (f *File) load() error {
	info, err := f.handle.Stat()
	if err != nil {
		return err
	}
	if !info.Mode().IsRegular() {
		return errors.New("not a regular file")
	}
	if info.Size() == 0 {
		return nil
	}
	notes := readWitness(f.handle) // First, since a live writer notes a superblock after writing it.
	rec, damaged, err := readSuperblock(f.handle)
	if errors.Is(err, ErrForeign) {
		f.status.Length = info.Size()
		f.status.Condition, err = recognize(f.handle, info.Size())
		return err
	}
	if err != nil {
		return err
	}
	f.record, f.damagedCopies = rec, damaged
	f.publish()
	f.status = Status{
		Condition:          f.condition(),
		PID:                int(rec.PID),
		MissingBytes:       max(0, rec.size()-info.Size()),
		DamagedSuperblocks: damaged,
		Length:             info.Size(),
	}
	if f.status.Condition.Trusted() {
		f.status.Remounted = f.status.Condition == Crashed && remounted(f.handle, rec.Mount)
		f.status.RolledBack = notes.showRollback(f.handle, &rec)
	}
	if f.status.Remounted || f.status.RolledBack {
		f.status.Condition = Copied
	}
	return nil
}

// remounted reports whether the filesystem is known to have been mounted anew.
// Pages that were not yet written back when it failed are gone then.
func remounted(handle *os.File, before uint64) bool {
	now := mountID(handle)
	return before != 0 && now != 0 && now != before
}

func (f *File) condition() Condition {
	switch r := &f.record; {
	case r.State == stateFormatting:
		return Blank
	case r.State == stateClosed:
		return Closed
	case r.State != stateOpen:
		return Unreadable
	case r.BootID != f.options.BootID || r.BootID == BootID{}:
		return Rebooted
	case r.Identity != identify(f.handle):
		return Copied
	}
	return Crashed
}

// Path returns the file's path, which is empty for an [Ephemeral] one.
func (f *File) Path() string { return f.path }

// Status returns what Open found.
func (f *File) Status() Status { return f.status }

// describe puts the file's name before an error.
func (f *File) describe(err error) error {
	if err == nil {
		return nil
	}
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	if f.path == "" {
		return fmt.Errorf("cache memory: %w", err)
	}
	return fmt.Errorf("cache file %q: %w", f.path, err)
}

// Begin restores the file's full length and durably marks it as open. It must
// precede the first change to the file's pages.
//
// Whatever the file's condition was, it counts as sound from here on: for a
// file that cannot be trusted, call Begin only once it has been salvaged.
func (f *File) Begin() error {
	if err := f.Extend(); err != nil {
		return err
	}
	f.markOpen()
	return f.describe(f.syncSuperblock())
}

// Extend restores the full length of a truncated file, with storage, and nothing else.
func (f *File) Extend() error {
	if f.allocator != nil { // It has been done.
		return nil
	}
	onDemand := f.storage.allocatesOnDemand()
	if onDemand && f.record.Allocating {
		return f.describe(resumeAllocating(f))
	}
	if err := f.storage.allocate(0, f.Size()); err != nil {
		return f.describe(err)
	}
	if onDemand {
		startAllocator(f, f.Pages())
	}
	return nil
}

func (f *File) markOpen() {
	f.begun = true
	if f.options.Witness && f.witness == nil {
		f.witness = openWitness(f.handle)
	}
	f.updateRecord(func(r *record) {
		r.State, r.PID = stateOpen, uint32(os.Getpid())
		r.BootID, r.Identity = f.options.BootID, identify(f.handle)
		r.Mount = mountID(f.handle)
		if f.allocator == nil {
			r.setAllocated(PageID(r.Pages))
		}
		if f.status.RolledBack { // It has been salvaged, and starts a history of its own.
			r.WrittenAt = 0
		}
	})
}

// Close releases the file. After Begin or Format it first syncs the data, and
// only then marks the file as closed.
func (f *File) Close() error {
	f.allocator.stop()
	var err error
	if f.begun {
		err = f.syncAll()
		if err == nil {
			f.updateRecord(func(r *record) { r.State = stateClosed })
			err = f.syncSuperblock()
		}
	}
	return f.describe(errors.Join(err, f.Abandon()))
}

// Abandon releases the file as it is, as a kill would. A file that Open made
// and that was never formatted is removed.
func (f *File) Abandon() error {
	f.allocator.stop()
	f.witness.close()
	f.begun = false
	var err error
	if f.created {
		f.created, err = false, os.Remove(f.path)
	}
	err = errors.Join(err, f.unmap(), f.handle.Close())
	if f.folder != nil {
		err = errors.Join(err, f.folder.Close())
	}
	if f.lock != f.handle {
		err = errors.Join(err, f.lock.Close())
	}
	return err
}

// InMemory reports whether the file is on tmpfs or [Ephemeral], so that the kernel
// cannot write its pages back and drop them.
func (f *File) InMemory() bool { return inMemory(f.storage.volume) }
