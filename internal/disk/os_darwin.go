package disk

import "golang.org/x/sys/unix"

// bypassCache asks that the file stay out of the page cache, and returns the alignment.
func bypassCache(fd int) int {
	_, _ = unix.FcntlInt(uintptr(fd), unix.F_NOCACHE, 1) // It works the same without.
	return PageSize
}

func (f *osFile) Allocate(size int64) error { return f.extend(size) }

func readNoMore(fd int) { _, _ = unix.FcntlInt(uintptr(fd), unix.F_RDAHEAD, 0) } // It works the same without.
