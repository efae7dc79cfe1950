package flash

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/warmcached/warmcached/internal/disk"
)

// descriptors are the two ways in which a flash file is open.
type descriptors struct {
	direct   disk.File // bypasses the page cache, and holds the lock
	cached   disk.File // reads through the page cache
	readOnly bool
}

// openDescriptors takes no lock.
func openDescriptors(system disk.FS, path string, flags disk.Flags) (*descriptors, error) {
	direct, err := system.Open(path, flags|disk.Direct)
	if errors.Is(err, fs.ErrNotExist) && flags&disk.Create != 0 {
		return nil, fmt.Errorf("its folder %q does not exist: create it, or use another path", filepath.Dir(path))
	}
	if err != nil {
		return nil, err
	}
	cached, err := system.Open(path, disk.ReadOnly|disk.Random)
	if err != nil {
		return nil, errors.Join(err, direct.Close())
	}
	return &descriptors{direct, cached, flags&disk.ReadOnly != 0}, nil
}

func (d *descriptors) lock(wait time.Duration) error {
	err := disk.Lock(d.direct, wait)
	if errors.Is(err, disk.ErrLocked) {
		return fmt.Errorf("%w, or named twice: stop that process, or use another path", err)
	}
	return err
}

func (d *descriptors) close() error { return errors.Join(d.cached.Close(), d.direct.Close()) }

// handle reads and writes a flash file. Its descriptors can be replaced while it is in use.
type handle struct {
	atomic.Pointer[descriptors]
	counters *Counters

	syncing sync.Mutex
	// losses counts the events that may have lost unsynced writes. The kernel reports lost
	// writes to only one caller of sync, so each writer compares this count instead.
	losses atomic.Int64
}

// ReadAt bypasses the page cache.
func (h *handle) ReadAt(b []byte, offset int64) (int, error) {
	return h.read(func(d *descriptors) (int, error) { return d.direct.ReadAt(b, offset) })
}

func (h *handle) readCached(b []byte, offset int64) (int, error) {
	return h.read(func(d *descriptors) (int, error) { return d.cached.ReadAt(b, offset) })
}

// readIfCached fails instead of waiting for the disk.
func (h *handle) readIfCached(b []byte, offset int64) (int, error) {
	file, ok := h.Load().cached.(disk.CacheReader)
	if ok && file.ReadCached(b, offset) {
		return len(b), nil
	}
	return 0, io.ErrNoProgress
}

// read repeats a read that failed because its descriptors were replaced meanwhile.
func (h *handle) read(do func(*descriptors) (int, error)) (int, error) {
	used := h.Load()
	n, err := do(used)
	if err != nil && h.Load() != used {
		return do(h.Load())
	}
	return n, err
}

// WriteAt bypasses the page cache.
func (h *handle) WriteAt(b []byte, offset int64) (int, error) {
	d := h.Load()
	if d.readOnly {
		return 0, syscall.EROFS
	}
	n, err := d.direct.WriteAt(b, offset)
	if err != nil {
		h.counters.WriteErrors.Add(1)
	}
	return n, err
}

func (h *handle) Sync() error {
	h.syncing.Lock() // Or another sync could succeed before this one's failure is counted.
	defer h.syncing.Unlock()
	d := h.Load()
	if d.readOnly {
		return syscall.EROFS
	}
	err := d.direct.Sync()
	if err != nil {
		h.losses.Add(1)
		h.counters.SyncErrors.Add(1)
	}
	return err
}

// replace closes the old descriptors. A sync of the new ones says nothing about writes to the old.
func (h *handle) replace(next *descriptors) {
	h.syncing.Lock()
	defer h.syncing.Unlock()
	_ = h.Swap(next).close() // They are read-only, or their file system is gone.
	h.losses.Add(1)
}
