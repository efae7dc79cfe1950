package store

import (
	"context"
	"fmt"

	"github.com/warmcached/warmcached/slabs"
)

// DeletePrefix removes every key that has the prefix and was stored before the call, from every
// copy of the cache. It returns how many items it removed from memory and flash. After an error,
// which is that of ctx or matches [persist.ErrRefused], some may be left or come back.
//
// It waits for the disk, so the caller must not have entered a worker.
func (s *Store) DeletePrefix(ctx context.Context, prefix []byte) (int, error) {
	if len(prefix) == 0 || len(prefix) > slabs.MaxKeyLength {
		return 0, fmt.Errorf("a prefix has 1 to %d bytes, not %d", slabs.MaxKeyLength, len(prefix))
	}
	if s.saver == nil {
		return s.cache.Purger.DeletePrefix(ctx, prefix)
	}
	return s.saver.DeletePrefix(ctx, prefix)
}
