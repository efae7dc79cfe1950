package persist

import (
	"context"
	"errors"
	"fmt"

	"github.com/warmcached/warmcached/internal/disk/persist/folder"
)

// ErrRefused says that a change is not safe from a power cut, since the disk takes no writes.
var ErrRefused = errors.New("the persist folder takes no writes")

// DeletePrefix removes every key with a prefix of 1 to 250 bytes, from the memory and from the
// folder. It returns how many items the memory had. After an error some of the keys may be left.
//
// The folder gets one tombstone for the whole prefix. The order of the steps matters:
//
//  1. A load learns of the prefix first, so that it adds no key where the purge has already been.
//  2. The purge removes the keys from the memory.
//  3. The journal gets the tombstone last. Every export that can have seen one of the keys
//     began before that, and so the tombstone applies to what it wrote.
func (s *Saver) DeletePrefix(ctx context.Context, prefix []byte) (int, error) {
	s.observer.touched.Load().addPrefix(prefix)
	deleted, err := s.run.Cache.Purger.DeletePrefix(ctx, prefix)
	if err != nil {
		return deleted, err
	}
	select {
	case <-s.committed: // Or the run's first commit would undo ours.
	case <-ctx.Done():
		return deleted, ctx.Err()
	}
	ticket, err := s.committer.recordPrefix(prefix)
	if err != nil {
		return deleted, err
	}
	return deleted, s.gate.waitSynced(ctx, ticket)
}

// recordPrefix has the manifest name the prefix's length, and the next sync journal its tombstone.
// It holds the lock so that no base begins between the two.
func (c *committer) recordPrefix(prefix []byte) (Ticket, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.prefixesSinceBase = c.prefixesSinceBase.With(len(prefix))
	if err := c.commitPrefixLength(len(prefix)); err != nil {
		return 0, err
	}
	if c.pendingInvalidation != 0 {
		return 0, ErrRefused
	}
	return c.tracker.deletedPrefix(folder.PrefixHash(c.cache.File().Superblock().Seed, prefix)), nil
}

func (c *committer) commitPrefixLength(length int) error {
	m := c.folder.Manifest()
	lengths := m.Prefixes.With(length)
	if m.Items.ID == 0 || lengths == m.Prefixes || c.pendingInvalidation != 0 {
		return nil
	}
	m.Prefixes = lengths
	if m.State.Current() {
		_ = c.commitLocked(m) // Or the items are invalidated, which will do too.
		return nil
	}
	// They are outdated, but the link lets the next run take them up after a kill or a takeover.
	if err := c.folder.Commit(m); err != nil {
		return fmt.Errorf("%w: %w", ErrRefused, err)
	}
	return nil
}
