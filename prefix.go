package warmcached

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/warmcached/warmcached/internal/disk/persist"
)

// DeletePrefix removes every key that begins with prefix, and returns how many items that was.
// Once it has returned nil, no such key that was stored before the call comes back: not after a
// kill or a power cut, and not from flash.
//
// It reads every key in the cache, and no value. Other calls go on meanwhile. The prefix may have
// any bytes, but must not be empty: that is [ErrKey], and [Cache.Clear] removes everything.
// A prefix over 200 bytes also removes the long keys of a [Typed] that share only its first 200.
func (c *Cache) DeletePrefix(prefix []byte) (int, error) {
	if len(prefix) == 0 {
		return 0, fmt.Errorf("%w: the prefix is empty", ErrKey)
	}
	c.prefixDeletions.closing.RLock()
	defer c.prefixDeletions.closing.RUnlock()
	if c.prefixDeletions.closed {
		return 0, ErrClosed
	}
	total := 0
	for _, stored := range storedPrefixes(prefix) {
		c.loads.invalidatePrefix(stored)
		deleted, err := c.storage.DeletePrefix(context.Background(), stored)
		total += deleted
		if errors.Is(err, persist.ErrRefused) {
			return total, errDisk
		} else if err != nil {
			return total, classify(err)
		}
	}
	return total, nil
}

// prefixDeletions lets Close wait for DeletePrefix, which takes too long to hold a session.
type prefixDeletions struct {
	closing sync.RWMutex
	closed  bool
}

func (d *prefixDeletions) close() {
	d.closing.Lock()
	defer d.closing.Unlock()
	d.closed = true
}
