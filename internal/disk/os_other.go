//go:build !linux

package disk

import "github.com/warmcached/warmcached/internal/sys/unix"

// enableDirectIO asks that the file stay out of the page cache, and returns the alignment.
func enableDirectIO(fd int) int {
	_, _ = unix.FcntlInt(uintptr(fd), unix.F_NOCACHE, 1) // It works the same without.
	return PageSize
}

func (f *osFile) Allocate(size int64) error { return f.extend(size) }

func disableReadahead(fd int) { _, _ = unix.FcntlInt(uintptr(fd), unix.F_RDAHEAD, 0) } // It works the same without.
