package disk

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"unsafe"

	"github.com/warmcached/warmcached/internal/sys/unix"
)

// OS is the real file system.
type OS struct{}

// Buffer returns n zero bytes that start on a page, as direct I/O needs.
func Buffer(n int) []byte {
	b := make([]byte, n+PageSize)
	skip := int(-uintptr(unsafe.Pointer(&b[0])) % PageSize)
	return b[skip : skip+n : skip+n]
}

// Open implements [FS].
func (OS) Open(path string, flags Flags) (File, error) {
	mode := os.O_RDWR
	if flags&ReadOnly != 0 {
		mode = os.O_RDONLY
	}
	if flags&Create != 0 {
		mode |= os.O_CREATE
	}
	handle, err := os.OpenFile(path, mode|unix.O_NONBLOCK, 0o600) // A named pipe must not block the open.
	if err != nil {
		return nil, err
	}
	info, err := handle.Stat()
	if err == nil && !info.Mode().IsRegular() {
		err = &fs.PathError{Op: "open", Path: path, Err: errors.New("not a regular file")}
	}
	if err != nil {
		return nil, errors.Join(err, handle.Close())
	}
	if flags&Create != 0 && info.Size() == 0 {
		GiveToFolderOwner(handle)
	}
	f := &osFile{File: handle, readOnly: flags&ReadOnly != 0, alignment: PageSize}
	if flags&Direct != 0 {
		f.alignment = enableDirectIO(int(handle.Fd()))
	}
	if flags&Random != 0 {
		disableReadahead(int(handle.Fd()))
	}
	return f, nil
}

// Remove implements [FS].
func (OS) Remove(path string) error { return os.Remove(path) }

// MakeFolder implements [FS].
func (o OS) MakeFolder(path string) error {
	parent := filepath.Dir(filepath.Clean(path))
	err := os.Mkdir(path, 0o700)
	if errors.Is(err, fs.ErrNotExist) && parent != path {
		if err := o.MakeFolder(parent); err != nil {
			return err
		}
		err = os.Mkdir(path, 0o700)
	}
	if errors.Is(err, fs.ErrExist) {
		return nil
	}
	if err != nil {
		return err
	}
	if folder, err := os.OpenFile(path, os.O_RDONLY|unix.O_NOFOLLOW, 0); err == nil {
		GiveToFolderOwner(folder)
		_ = folder.Close() // It was only read.
	}
	if err := o.SyncFolder(parent); !errors.Is(err, fs.ErrPermission) { // A parent that cannot be listed is not ours to sync.
		return err
	}
	return nil
}

// List implements [FS].
func (OS) List(folder string) ([]string, error) {
	entries, err := os.ReadDir(folder)
	names := make([]string, len(entries))
	for i, entry := range entries {
		names[i] = entry.Name()
	}
	return names, err
}

// SyncFolder implements [FS].
func (OS) SyncFolder(path string) error {
	folder, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}

type osFile struct {
	*os.File
	readOnly  bool
	alignment int
}

func (f *osFile) Alignment() int { return f.alignment }

func (f *osFile) Size() (int64, error) {
	info, err := f.Stat()
	if err != nil {
		return 0, err
	}
	return info.Size(), nil
}

func (f *osFile) TryLock() error {
	how := unix.LOCK_EX
	if f.readOnly {
		how = unix.LOCK_SH
	}
	err := f.call("lock", func(fd int) error { return unix.Flock(fd, how|unix.LOCK_NB) })
	if errors.Is(err, unix.EWOULDBLOCK) {
		return ErrLocked
	}
	return err
}

// extend is Allocate for a file system that cannot reserve room.
func (f *osFile) extend(size int64) error {
	have, err := f.Size()
	if err != nil || have >= size {
		return err
	}
	return f.Truncate(size)
}

// call makes a system call on the descriptor, again if a signal interrupts it.
func (f *osFile) call(op string, syscall func(fd int) error) error {
	raw, err := f.SyscallConn()
	if err != nil {
		return err
	}
	closed := raw.Control(func(fd uintptr) {
		err = syscall(int(fd))
		for errors.Is(err, unix.EINTR) {
			err = syscall(int(fd))
		}
	})
	err = errors.Join(closed, err)
	if err != nil {
		return &fs.PathError{Op: op, Path: f.Name(), Err: err}
	}
	return nil
}
