package mmapstore

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/warmcached/warmcached/internal/sys/unix"
)

const lockPollInterval = 200 * time.Microsecond

// openHandle opens the path and takes the lock: exclusive for a writer, shared
// for a reader.
func (f *File) openHandle() error {
	deadline := time.Now().Add(f.options.LockWait)
	for pause := lockPollInterval; ; pause = min(pause+pause/8, 50*lockPollInterval) {
		handle, created, err := openPath(f.path, f.options)
		if err != nil {
			return err
		}
		if created && f.options.DryRun {
			f.handle, f.lock = handle, handle
			f.folder, _ = os.Open(filepath.Dir(f.path)) // If it cannot be read, its room goes unchecked.
			return nil
		}
		err = f.tryLock(handle)
		if err == nil {
			f.handle, f.lock, f.created = handle, handle, created
			return nil
		}
		if errors.Is(err, ErrInUse) && time.Now().After(deadline) {
			err = inUse(handle)
		} else if errors.Is(err, ErrInUse) {
			err = nil
		}
		err = errors.Join(err, handle.Close())
		if err != nil {
			return err
		}
		time.Sleep(pause)
	}
}

func openPath(path string, options Options) (handle *os.File, created bool, err error) {
	flags := os.O_RDWR | unix.O_NONBLOCK // A named pipe must not block the open.
	if options.ReadOnly {
		flags = os.O_RDONLY | unix.O_NONBLOCK
	}
	if options.Create {
		handle, err = createFile(path, flags, options.DryRun)
		if errors.Is(err, fs.ErrNotExist) {
			err = fmt.Errorf("its folder %q does not exist, so create it first: %w", filepath.Dir(path), unix.ENOENT)
		}
		if !errors.Is(err, fs.ErrExist) {
			return handle, err == nil, err
		}
	}
	handle, err = os.OpenFile(path, flags, 0)
	return handle, false, err
}

func createFile(path string, flags int, dryRun bool) (*os.File, error) {
	if !dryRun {
		return os.OpenFile(path, flags|os.O_CREATE|os.O_EXCL, 0o600)
	}
	if err := unix.CheckCreate(path); err != nil {
		return nil, err
	}
	return anonymousFile()
}

func (f *File) tryLock(handle *os.File) error {
	if f.options.Unlocked {
		return nil
	}
	how := unix.LOCK_EX
	if f.options.ReadOnly {
		how = unix.LOCK_SH
	}
	err := unix.Flock(int(handle.Fd()), how|unix.LOCK_NB)
	if errors.Is(err, unix.EWOULDBLOCK) || errors.Is(err, unix.EINTR) {
		return ErrInUse
	}
	// The last holder may have put another file at the path before it let go.
	if err == nil && !isAt(handle, f.path) {
		return ErrInUse
	}
	if err == nil && f.options.DryRun {
		return unix.Flock(int(handle.Fd()), unix.LOCK_UN)
	}
	return err
}

func isAt(handle *os.File, path string) bool {
	held, err := handle.Stat()
	if err != nil {
		return false
	}
	named, err := os.Stat(path)
	return err == nil && os.SameFile(held, named)
}

func inUse(handle *os.File) error {
	if rec, _, err := readSuperblock(handle); err == nil && rec.State == stateOpen {
		return fmt.Errorf("%w by process %d: stop it first", ErrInUse, rec.PID)
	}
	return fmt.Errorf("%w by another process: stop it first", ErrInUse)
}

// LockHandle returns the descriptor that holds the lock. A process that is sent
// a duplicate holds the lock too, and can pass it to [File.Inherit].
func (f *File) LockHandle() *os.File { return f.lock }

// Inherit turns a file that was opened Unlocked into its one writer, in place
// of Begin. The previous writer must have stopped writing for good, and lock is
// its LockHandle, which Inherit takes over if it succeeds.
func (f *File) Inherit(lock *os.File) error {
	if !isAt(lock, f.path) || !isAt(f.handle, f.path) {
		return f.describe(errors.New("replaced by another file during the handover"))
	}
	if err := f.load(); err != nil {
		return f.describe(err)
	}
	if f.record.State != stateOpen || f.Size() > f.capacity() {
		return f.describe(errors.New("not in the state that its last writer should have left it in"))
	}
	// The lock shows that its writer was alive just now, even where no boot id can.
	f.status.Condition, f.status.Remounted, f.status.RolledBack = Crashed, false, false
	if f.record.Allocating {
		if err := resumeAllocating(f); err != nil {
			return f.describe(err)
		}
	} else if f.storage.allocatesOnDemand() {
		startAllocator(f, f.Pages())
	}
	f.lock = lock
	f.markOpen() // The file is durably open already, so no sync delays the handover.
	return nil
}

// Rename moves the file to path, replacing in one step whatever is there.
func (f *File) Rename(path string) error {
	if err := f.syncAll(); err != nil {
		return f.describe(err)
	}
	if err := os.Rename(f.path, path); err != nil {
		return err
	}
	f.path = path
	return f.describe(syncFolder(path))
}

func syncFolder(path string) error {
	folder, err := os.Open(filepath.Dir(path))
	if errors.Is(err, fs.ErrPermission) {
		return nil // We may use the file but not list its folder: it is not ours to sync.
	}
	if err != nil {
		return err
	}
	return errors.Join(fsync(folder), folder.Close())
}
