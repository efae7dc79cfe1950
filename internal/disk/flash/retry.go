package flash

import (
	"errors"

	"github.com/warmcached/warmcached/internal/disk"
)

var errReplaced = errors.New("it has been replaced, or written by another process: restart to use it")

// Retry tries each failed device, and uses it again if it takes writes. It waits a few
// seconds at most for each, and costs nothing while all are writable.
func (s *Store) Retry() {
	s.retrying.Lock()
	defer s.retrying.Unlock()
	for _, d := range s.devices {
		err := d.err()
		if err == nil || errors.Is(err, errStalled) || s.options.ReadOnly {
			continue
		}
		_ = d.run(shortTimeout, func() error { return s.retry(d) }) // The device keeps the error.
	}
}

func (s *Store) retry(d *device) (err error) {
	if f := d.file.Load(); f != nil {
		err = s.repair(d, f)
	} else {
		err = s.openLate(d)
	}
	if err == nil {
		d.update(func() { d.fault = nil })
	}
	return err
}

// repair writes again all that a failed write may have left out, apart from values.
func (s *Store) repair(d *device, f *file) error {
	if err := s.reopen(f); err != nil {
		return err
	}
	if d.staleManifest.Load() {
		if err := f.wipeManifest(); err != nil {
			return err
		}
		d.staleManifest.Store(false)
	}
	return f.rewriteLayout()
}

// reopen gives a file new descriptors if its old ones cannot work again: they are read-only,
// or their file system has been unmounted and mounted anew.
func (s *Store) reopen(f *file) error {
	old := f.handle.Load()
	next, err := openDescriptors(s.options.FS, f.Path, 0)
	if err != nil {
		return err
	}
	if !old.readOnly && (s.options.Unlocked || errors.Is(next.lock(0), disk.ErrLocked)) { // The old ones hold the lock, so it is the same file.
		return next.close()
	}
	if !f.isSameAs(next.direct) {
		return errors.Join(errReplaced, next.close())
	}
	if old.readOnly && !s.options.Unlocked {
		return s.upgradeLock(f, next)
	}
	f.handle.replace(next)
	return nil
}

// upgradeLock exchanges the shared lock of read-only descriptors for the exclusive one. If
// another process has a lock too, the file stays read-only.
func (s *Store) upgradeLock(f *file, next *descriptors) error {
	unlocked, err := openDescriptors(s.options.FS, f.Path, disk.ReadOnly)
	if err != nil {
		return errors.Join(err, next.close())
	}
	f.handle.replace(unlocked)
	if err := next.lock(0); err != nil {
		return errors.Join(err, next.close(), unlocked.lock(0))
	}
	f.handle.replace(next)
	return nil
}

// openLate takes in a file that could not be opened or prepared at the start. It comes in
// empty: the run has gone on without it, so a save in it is outdated and its values have no items.
func (s *Store) openLate(d *device) error {
	options := s.options
	options.LockWait = 0
	f, err := openFile(d.File, options, &s.Counters)
	if err != nil {
		return err
	}
	for i := range f.table.entries {
		f.table.set(i, entry{})
	}
	err = f.conform(options, s.segmentLen)
	if err == nil {
		err = f.wipeManifest()
	}
	if err != nil {
		return errors.Join(err, f.close())
	}
	d.file.Store(f)
	s.slots.add(d)
	d.staleManifest.Store(false)
	return nil
}
