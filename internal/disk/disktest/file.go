package disktest

import (
	"io"
	"io/fs"
	"maps"
	"math/rand/v2"
	"slices"
	"syscall"

	"github.com/warmcached/warmcached/internal/disk"
)

// inode is a file's contents, by sector. A sector's bytes are never changed, only
// replaced, so disks can share them. A missing or nil sector is blank.
type inode struct {
	current  map[int64][]byte
	synced   map[int64][]byte
	unsynced map[int64][][]byte // the versions written since
	sizes    []int64            // the synced size, and those since
	locks    map[*file]bool     // true for an exclusive one
	inPlace  bool               // exempt from copy-on-write
}

func newInode(size int64) *inode {
	return &inode{map[int64][]byte{}, map[int64][]byte{}, map[int64][][]byte{}, []int64{size}, map[*file]bool{}, false}
}

func (n *inode) size() int64 { return n.sizes[len(n.sizes)-1] }

func (n *inode) hasDataIn(extent disk.Extent) bool {
	for at := extent.Offset; at < extent.End(); at += disk.SectorSize - at%disk.SectorSize {
		if n.current[at/disk.SectorSize] != nil {
			return true
		}
	}
	return false
}

func (n *inode) put(sector int64, b []byte) {
	n.current[sector], n.unsynced[sector] = b, append(n.unsynced[sector], b)
}

// write changes bytes within one sector, and returns how many.
func (n *inode) write(p []byte, off int64) int {
	sector := make([]byte, disk.SectorSize)
	copy(sector, n.current[off/disk.SectorSize])
	count := copy(sector[off%disk.SectorSize:], p)
	n.put(off/disk.SectorSize, sector)
	return count
}

func (n *inode) resize(size int64) {
	if size < n.size() {
		for sector := range n.current {
			if sector*disk.SectorSize >= size {
				n.put(sector, nil)
			}
		}
		if size%disk.SectorSize != 0 {
			n.write(make([]byte, disk.SectorSize), size)
		}
	}
	n.sizes = append(n.sizes, size)
}

func (n *inode) afterPowerCut(loss Loss, random *rand.Rand) *inode {
	after := newInode(survivor(loss, random, n.sizes))
	after.inPlace = n.inPlace
	maps.Copy(after.synced, n.synced)
	for _, sector := range slices.Sorted(maps.Keys(n.unsynced)) {
		after.synced[sector] = survivingSector(loss, random, append([][]byte{n.synced[sector]}, n.unsynced[sector]...))
	}
	maps.DeleteFunc(after.synced, func(sector int64, _ []byte) bool { return sector*disk.SectorSize >= after.size() })
	after.current = maps.Clone(after.synced)
	return after
}

// file implements [disk.File]. The disk's lock guards it.
type file struct {
	disk   *Disk
	node   *inode
	path   string
	flags  disk.Flags
	closed bool
}

// begin fails an operation as the kernel or the interceptor would.
func (f *file) begin(kind OpKind, extent disk.Extent) error {
	f.disk.mu.Lock()
	closed, size := f.closed, f.node.size()
	copies := kind == OpWrite && f.disk.copyOnWrite && !f.node.inPlace && f.node.hasDataIn(extent)
	f.disk.mu.Unlock()
	var err error
	switch {
	case closed:
		err = fs.ErrClosed
	case kind != OpRead && f.flags&disk.ReadOnly != 0:
		err = syscall.EBADF
	case kind != OpResize && f.flags&disk.Direct != 0 && (extent.Offset|extent.Len)%disk.SectorSize != 0:
		err = syscall.EINVAL
	default:
		return f.disk.intercept(Op{kind, f.path, extent, copies || kind != OpRead && extent.End() > size})
	}
	return &fs.PathError{Op: string(kind), Path: f.path, Err: err}
}

func (f *file) ReadAt(p []byte, off int64) (int, error) {
	if err := f.begin(OpRead, disk.Extent{Offset: off, Len: int64(len(p))}); err != nil {
		return 0, err
	}
	f.disk.mu.Lock()
	defer f.disk.mu.Unlock()
	n := int(min(int64(len(p)), max(f.node.size()-off, 0)))
	clear(p[:n])
	for at := off; at < off+int64(n); at += disk.SectorSize - at%disk.SectorSize {
		if sector := f.node.current[at/disk.SectorSize]; sector != nil {
			copy(p[at-off:n], sector[at%disk.SectorSize:])
		}
	}
	if n < len(p) {
		return n, io.EOF
	}
	return n, nil
}

func (f *file) WriteAt(p []byte, off int64) (int, error) {
	extent := disk.Extent{Offset: off, Len: int64(len(p))}
	if err := f.begin(OpWrite, extent); err != nil {
		return 0, err
	}
	f.disk.mu.Lock()
	defer f.disk.mu.Unlock()
	for done := 0; done < len(p); {
		done += f.node.write(p[done:], off+int64(done))
	}
	if extent.End() > f.node.size() {
		f.node.resize(extent.End())
	}
	f.disk.written += extent.Len
	return len(p), nil
}

// Sync forgets the unsynced writes even if it fails, as Linux does: they can still be
// read, but no later sync makes them durable.
func (f *file) Sync() error {
	err := f.begin(OpSync, disk.Extent{})
	f.disk.mu.Lock()
	defer f.disk.mu.Unlock()
	n := f.node
	if err == nil {
		for sector := range n.unsynced {
			n.synced[sector] = n.current[sector]
		}
		n.sizes = []int64{n.size()}
	}
	clear(n.unsynced)
	return err
}

func (f *file) Size() (int64, error) {
	f.disk.mu.Lock()
	defer f.disk.mu.Unlock()
	return f.node.size(), nil
}

func (f *file) Truncate(size int64) error {
	if err := f.begin(OpResize, disk.Extent{Len: size}); err != nil {
		return err
	}
	f.disk.mu.Lock()
	defer f.disk.mu.Unlock()
	f.node.resize(size)
	return nil
}

func (f *file) Allocate(size int64) error {
	f.disk.mu.Lock()
	have := f.node.size()
	f.node.inPlace = f.node.inPlace || have == 0
	f.disk.mu.Unlock()
	return f.Truncate(max(have, size))
}

func (f *file) Alignment() int { return disk.SectorSize }

func (f *file) TryLock() error {
	f.disk.mu.Lock()
	defer f.disk.mu.Unlock()
	exclusive := f.flags&disk.ReadOnly == 0
	for other, otherExclusive := range f.node.locks {
		if other != f && (exclusive || otherExclusive) {
			return disk.ErrLocked
		}
	}
	f.node.locks[f] = exclusive
	return nil
}

func (f *file) Close() error {
	f.disk.mu.Lock()
	defer f.disk.mu.Unlock()
	f.closed = true
	delete(f.node.locks, f)
	return nil
}
