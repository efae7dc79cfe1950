package server

import (
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/slabs"
)

// scanner reads many items for a task, one scan at a time. It has a cache worker of
// its own, so no event loop waits for it.
type scanner struct {
	mu       sync.Mutex
	cache    *cache.Worker
	stopping *atomic.Bool
}

// cachedump lists up to limit items of a class, or as many as fit if that is zero.
func (s *scanner) cachedump(class slabs.ClassID, limit int) (out []byte) {
	const longest = 2 << 20 // As in memcached.
	s.mu.Lock()
	defer s.mu.Unlock()
	s.cache.Enter()
	defer s.cache.Leave()
	shown := 0
	more := func() bool { return (limit == 0 || shown < limit) && len(out) < longest }
	s.cache.ScanClass(class, more, func(key []byte, item *cache.Item) {
		var expiry int64
		if item.Expiry != 0 {
			expiry = s.cache.Time().Unix(item.Expiry)
		}
		if fitsOnLine(key, item) {
			out = fmt.Appendf(out, "ITEM %s [%d b; %d s]\r\n", key, item.Len, expiry)
			shown++
		}
	})
	return append(out, "END\r\n"...)
}

// countSizes counts the items by size, rounded up to 32 bytes. It reads them all, so
// that storing one need count nothing. A stop of the server cuts it short.
func (s *scanner) countSizes() map[int]int64 {
	const step = 32
	s.mu.Lock()
	defer s.mu.Unlock()
	counts := make(map[int]int64)
	for cursor, first := uint64(0), true; (first || cursor != 0) && !s.stopping.Load(); first = false {
		s.cache.Enter()
		cursor = s.cache.Scan(cursor, func(_ []byte, item *cache.Item) { counts[(item.Size+step-1)/step*step]++ })
		s.cache.Leave()
	}
	return counts
}
