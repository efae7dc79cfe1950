// Package disk is the layer under everything that the cache keeps on a disk: saves,
// checkpoints and flash. It has a small file system interface, so that tests can
// put package disktest's faulty disk in its place, and one checksummed block
// format with its writer and reader.
//
// Nothing is durable until it is synced: a file's bytes and size by [File.Sync],
// and its name by [FS.SyncFolder]. After a sync has failed, what was written before
// it may never reach the disk, even if a later sync succeeds.
package disk

import (
	"errors"
	"io"
	"time"
)

// Flags say how to open a file. The zero value opens an existing one for reading
// and writing.
type Flags uint8

// The flags.
const (
	ReadOnly Flags = 1 << iota
	Create         // make it, for its owner alone, if it is missing
	// Direct bypasses the page cache where the file system can. Offsets and lengths
	// must then be multiples of [File.Alignment], and memory must come from [Buffer].
	Direct
	// Random has the kernel read no more than it is asked for.
	Random
)

// ErrLocked says that another open file holds the lock.
var ErrLocked = errors.New("in use by another process")

// FS is a file system. Its errors are those of package os.
type FS interface {
	Open(path string, flags Flags) (File, error)
	Remove(path string) error
	// MakeFolder durably creates a folder and its parents, for their owner alone.
	MakeFolder(path string) error
	// List returns the names in a folder, sorted.
	List(folder string) ([]string, error)
	// SyncFolder makes the creations and removals in a folder durable.
	SyncFolder(path string) error
}

// File is an open file. It is safe for concurrent use.
type File interface {
	io.ReaderAt
	io.WriterAt
	io.Closer
	Sync() error
	Size() (int64, error)
	Truncate(size int64) error
	// Allocate reserves room for the first size bytes, and makes the file at least that long.
	// On a copy-on-write file system, the room covers overwrites only if the file was empty.
	Allocate(size int64) error
	// Alignment returns the smallest write that leaves its neighbours alone: a power
	// of two from SectorSize to PageSize.
	Alignment() int
	// TryLock takes a lock that lasts until Close, or returns ErrLocked. It is shared
	// if the file was opened ReadOnly.
	TryLock() error
}

// CacheReader is a [File] that can tell when a read would wait for the disk.
type CacheReader interface {
	// ReadCached fills b if the page cache has all of it, and reports whether it had.
	ReadCached(b []byte, offset int64) bool
	// MayBeCached reports false if the page cache surely lacks the byte at an offset. Unlike
	// ReadCached, it never starts a read of the disk.
	MayBeCached(offset int64) bool
}

// Units of alignment.
const (
	SectorSize = 512
	PageSize   = 4096 // suits every file
)

// AlignUp rounds n up to a multiple of unit, which is a power of two.
func AlignUp[N int | int64](n N, unit int) N { return (n + N(unit) - 1) &^ (N(unit) - 1) }

// Lock takes a file's lock, and waits so long for another holder to let go.
func Lock(file File, wait time.Duration) error {
	for deadline := time.Now().Add(wait); ; time.Sleep(time.Millisecond) {
		if err := file.TryLock(); !errors.Is(err, ErrLocked) || !time.Now().Before(deadline) {
			return err
		}
	}
}
