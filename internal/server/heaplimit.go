package server

import (
	"os"
	"runtime/debug"

	"github.com/warmcached/warmcached/internal/sys/sysmem"
)

// heapLimit tells Go's collector how much memory a container leaves beside the cache. The
// collector would otherwise let garbage grow as large as the live heap, whatever the limit.
type heapLimit struct {
	server    *Server
	cacheSize int64 // that the limit was set for
}

// update follows the size of the cache. GOMEMLIMIT overrides it.
func (h *heapLimit) update() {
	s := h.server
	size := s.Cache.Size()
	if size == h.cacheSize || os.Getenv("GOMEMLIMIT") != "" {
		return
	}
	h.cacheSize = size
	path := s.Cache.Path()
	resident := path == "" || s.Config.LockMemory || sysmem.InMemory(path)
	if bytes, ok := heapBytes(sysmem.Read(), size, resident); ok {
		debug.SetMemoryLimit(bytes)
	}
}

// heapBytes returns what a cgroup's limit leaves for the Go runtime. It reports false if there is no such limit.
func heapBytes(limit sysmem.Limit, cacheSize int64, resident bool) (bytes int64, ok bool) {
	const (
		least          = 16 << 20 // With less, the collector would run all the time.
		pageTableShare = 512      // 8 bytes for each 4 KiB
	)
	if !resident { // The kernel can drop the pages of a file on disk.
		cacheSize = min(cacheSize, limit.Bytes/2)
	}
	left := limit.Bytes - cacheSize - cacheSize/pageTableShare
	return max(left/4*3, least), limit.Cgroup // The rest is for socket buffers and the program's code.
}
