package flash

import (
	"cmp"
	"errors"
	"io"
	"io/fs"
	"sync"
	"syscall"

	"github.com/warmcached/warmcached/internal/disk"
)

// folderFile is a file of the [Folder], and implements [disk.File]. All of its reads and
// writes are direct. It depends only on the devices that it writes to.
type folderFile struct {
	fileBase
	id fileID

	mu       sync.Mutex        // also held while a part is given a slot
	unsynced map[*device]int64 // the devices written since the last Sync, with their count of losses before that
}

func (f *folderFile) ReadAt(b []byte, offset int64) (int, error) {
	return f.store.transfer(b, offset, f.existingPart, readDirect)
}

func (f *folderFile) WriteAt(b []byte, offset int64) (int, error) {
	n, err := f.store.transfer(b, offset, f.partToWrite, func(d *device, b []byte, offset int64) (int, error) {
		h := d.handle()
		defer f.noteUnsynced(d, h.losses.Load()) // After the write, or a Sync that is under way would pass for its own.
		n, err := h.WriteAt(b, offset)
		return n, d.check(err)
	})
	f.store.Counters.BytesWritten.Add(int64(n))
	return n, err
}

func (f *folderFile) existingPart(ordinal uint64) (slot, error) {
	if s, ok := f.store.slots.part(f.id, ordinal); ok {
		return s, nil
	}
	return slot{}, io.EOF
}

func (f *folderFile) noteUnsynced(d *device, losses int64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if earlier, noted := f.unsynced[d]; noted {
		losses = min(losses, earlier)
	}
	f.unsynced[d] = losses
}

// partToWrite gives the part a slot if it lacks one.
func (f *folderFile) partToWrite(ordinal uint64) (slot, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	s, err := f.existingPart(ordinal)
	if err != nil {
		s, err = f.addPart(ordinal)
	}
	if err != nil {
		return s, &fs.PathError{Op: "write", Path: f.path, Err: err}
	}
	return s, nil
}

// addPart writes the table at once. That finds a disk that has died unnoticed while the
// part can still go to another.
func (f *folderFile) addPart(ordinal uint64) (s slot, err error) {
	store := f.store
	for range len(store.devices) + 1 {
		store.home.waitWhileStalled()
		s, displaced, ok := store.slots.addPart(f.id, ordinal)
		if !ok {
			return s, cmp.Or[error](store.home.err(), syscall.ENOSPC)
		}
		if displaced {
			store.Counters.SegmentsDropped.Add(1)
		}
		err = s.device.run(store.writeTimeout(), s.file().table.write)
		if err == nil {
			return s, nil
		}
		store.slots.freeParts(f.id, s)
	}
	return s, err
}

func (f *folderFile) Allocate(size int64) error {
	for ordinal := uint64(0); int64(ordinal)*f.store.segmentLen < size; ordinal++ {
		s, err := f.partToWrite(ordinal)
		if err != nil {
			return err
		}
		f.noteUnsynced(s.device, s.device.handle().losses.Load())
	}
	return nil
}

// Sync also fails if another's sync of one of its devices has, which may have lost this file's writes.
func (f *folderFile) Sync() (err error) {
	f.mu.Lock()
	unsynced := f.unsynced
	f.unsynced = map[*device]int64{}
	f.mu.Unlock()
	for _, d := range f.store.devices {
		if losses, written := unsynced[d]; written {
			err = errors.Join(err, syncSince(d, losses, d.file.Load().table.sync))
		}
	}
	if err != nil {
		return &fs.PathError{Op: "sync", Path: f.path, Err: err}
	}
	return nil
}

// syncSince runs a sync of a device, and fails if that may have lost writes since it had the given count of losses.
func syncSince(d *device, losses int64, sync func() error) error {
	err := d.check(sync())
	if err == nil && d.handle().losses.Load() != losses {
		return syscall.EIO
	}
	return err
}

func (f *folderFile) Size() (int64, error) {
	parts, _ := f.store.slots.parts(f.id, false)
	return int64(parts) * f.store.segmentLen, nil
}

// manifestFile is the [Folder]'s manifest, and implements [disk.File]. It is for one goroutine at a time.
type manifestFile struct {
	fileBase
	written bool  // since the last Sync
	losses  int64 // the home's count before the first of those writes
}

func (m *manifestFile) handle() *handle { return m.store.home.handle() }

func (m *manifestFile) ReadAt(b []byte, offset int64) (int, error) {
	if offset+int64(len(b)) > manifestLen {
		return 0, &fs.PathError{Op: "read", Path: m.path, Err: syscall.EINVAL}
	}
	return m.handle().ReadAt(b, manifestAt+offset)
}

func (m *manifestFile) WriteAt(b []byte, offset int64) (int, error) {
	if offset+int64(len(b)) > manifestLen {
		return 0, &fs.PathError{Op: "write", Path: m.path, Err: syscall.EINVAL}
	}
	if !m.store.home.writable() {
		_ = m.store.retryHome() // The write may succeed even so.
	}
	if !m.written {
		m.written, m.losses = true, m.handle().losses.Load()
	}
	n, err := m.handle().WriteAt(b, manifestAt+offset)
	return n, m.store.home.check(err)
}

func (m *manifestFile) Sync() error {
	if !m.written {
		m.losses = m.handle().losses.Load()
	}
	m.written = false
	return syncSince(m.store.home, m.losses, m.handle().Sync)
}

func (*manifestFile) Size() (int64, error) { return manifestLen, nil }

func (m *manifestFile) Allocate(int64) error {
	return &fs.PathError{Op: "allocate", Path: m.path, Err: errors.ErrUnsupported}
}

// fileBase is what all files of the [Folder] have in common.
type fileBase struct {
	store *Store
	path  string
}

func (f fileBase) Truncate(int64) error {
	return &fs.PathError{Op: "truncate", Path: f.path, Err: errors.ErrUnsupported}
}

// Alignment suits every device, and so a file that is not open yet.
func (f fileBase) Alignment() (alignment int) {
	for _, d := range f.store.devices {
		file := d.file.Load()
		if file == nil {
			return disk.PageSize
		}
		alignment = max(alignment, file.handle.Load().direct.Alignment())
	}
	return alignment
}

// TryLock has nothing to do: the store holds the locks.
func (fileBase) TryLock() error { return nil }

func (fileBase) Close() error { return nil }
