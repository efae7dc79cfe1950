package persist

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/warmcached/warmcached/internal/disk/flash"
	"github.com/warmcached/warmcached/internal/disk/persist/folder"
	"github.com/warmcached/warmcached/internal/disk/persist/keyset"
)

// mode says what else is running while items are written.
type mode uint8

const (
	background mode = iota // beside clients, who come first
	saving                 // beside clients, at full speed
	stopped                // no command will run again
)

// errNeedsBase says that the changes cannot be added to the items on the disk.
var errNeedsBase = errors.New("the items have to be written anew")

// checkpointer writes items: all of them as a base, or those that have changed as a
// generation on top of it. A save is a base and a few generations, and a compaction is a
// base that takes the place of another. Only the saver's owner goroutine uses it.
type checkpointer struct {
	folder    *folder.Folder
	committer *committer
	tracker   *tracker
	exporters []*exporter
	limits    limits
	stats     *counters
	flash     *flash.Store // may be nil

	items *folder.Items // nil if the next write must be a base
	keys  *keyset.Filter
	term  int
}

// adopt goes on with items that are committed in a term, and whose keys are in the filter.
func (c *checkpointer) adopt(items *folder.Items, keys *keyset.Filter, term int) {
	c.drop()
	c.items, c.keys, c.term = items, keys, term
}

func (c *checkpointer) drop() {
	if c.items != nil {
		_ = c.items.Close() // All that counts in it is synced.
		c.items = nil
	}
}

// write brings the disk up to date, with a generation if that will do.
func (c *checkpointer) write(ctx context.Context, mode mode) error {
	if c.items != nil && (mode != background || !c.limits.needsCompaction(c.items.Head())) {
		err := c.writeChanges(ctx, mode)
		if err == nil {
			return nil
		}
		c.drop() // The tombstones of that cut are in the journal only, where they stay until a base.
		if !errors.Is(err, errNeedsBase) && !errors.Is(err, errInvalidated) && mode != stopped {
			return err
		}
	}
	return c.writeBase(ctx, mode)
}

func (c *checkpointer) writeChanges(ctx context.Context, mode mode) error {
	cut, err := c.committer.beginChanges(c.term)
	if err != nil {
		return err
	}
	if cut.incomplete {
		return errNeedsBase
	}
	if len(cut.dirty)+len(cut.tombstones) == 0 && mode != stopped {
		return nil
	}
	c.committer.pacer.begin(1)
	defer c.committer.pacer.end()
	for h, journaled := range cut.dirty {
		if !journaled && c.keys.Has(h) { // It changed just before the last export reached it.
			cut.tombstones = append(cut.tombstones, h)
		}
	}
	if err := c.items.NextGeneration(cut.tombstones); err != nil {
		return err
	}
	err = c.exporters[0].exportKeys(slices.SortedFunc(maps.Keys(cut.dirty), byShard), c.keys, func(batch *folder.Batch) error {
		err := errors.Join(c.items.Append(batch), ctx.Err())
		if err == nil && c.items.Head().Size > c.limits.itemBytes {
			return errNeedsBase
		}
		return err
	})
	if err != nil {
		return err
	}
	if err := c.commit(c.items, nil, cut, false, mode); err != nil {
		return err
	}
	c.stats.checkpoints.Add(1)
	return nil
}

func (c *checkpointer) writeBase(ctx context.Context, mode mode) error {
	c.drop()
	c.committer.sweep()
	defer c.stats.savePending.Store(0)
	defer c.committer.pacer.end()
	began, keys := c.committer.clock(), keyset.NewFilter(c.limits.filterBytes)
	cut, err := c.committer.beginBase(keys, mode != stopped)
	var items *folder.Items
	if err == nil {
		items, err = c.folder.CreateItems()
	}
	if err == nil {
		c.adopt(items, keys, cut.term)
		err = c.exportAll(ctx, cut, mode)
	}
	if err == nil {
		err = c.commit(items, keys, cut, false, mode)
	}
	if err != nil {
		c.drop()
	} else {
		c.stats.saved(c.committer.clock().Sub(began))
	}
	c.committer.sweep()
	return err
}

// exportShards writes every shard. While the disk has nothing better, it commits as it
// goes, so that a save which is cut short keeps what it finished.
func (c *checkpointer) exportShards(ctx context.Context, cut cut, mode mode, wanted selection) error {
	exporters, table := c.exporters, c.committer.cache.Shards
	if mode == background {
		exporters = exporters[:1]
	}
	shards := len(table.All())
	c.stats.savePending.Store(int64(shards))
	c.committer.pacer.begin(int64(shards) + 1) // The last step is the commit.
	var next atomic.Int64
	var committing sync.Mutex
	var committed int64
	group, ctx := errgroup.WithContext(ctx)
	for _, e := range exporters {
		group.Go(func() error {
			for id := int(next.Add(1)) - 1; id < shards; id = int(next.Add(1)) - 1 {
				err := e.exportShard(id, wanted, c.keys, c.items.Append)
				err = errors.Join(err, c.rest(ctx, e.busy, mode))
				c.committer.pacer.advance()
				if c.stats.savePending.Add(-1) > 0 && err == nil && committing.TryLock() {
					if size := c.items.Head().Size; size-committed >= c.limits.commitBytes {
						committed, err = size, c.commitPart(cut, mode)
					}
					committing.Unlock()
				}
				if err != nil {
					return err
				}
			}
			return nil
		})
	}
	if err := group.Wait(); err != nil {
		return err
	}
	// A resize can move items to a shard that has been written already. What was added
	// to the wrong shard's turn is sound, but the next base has to find the rest.
	if len(table.All()) != shards {
		c.tracker.requireBase()
	}
	return nil
}

// commitPart syncs even if it cannot commit: a disk that has much to flush keeps the
// journal waiting.
func (c *checkpointer) commitPart(cut cut, mode mode) error {
	if cut.first {
		return c.commit(c.items, c.keys, cut, true, mode)
	}
	_, err := c.items.Commit()
	return err
}

// rest keeps a shard's lock free for nineteen parts in twenty of a background write,
// unless the changes are piling up.
func (c *checkpointer) rest(ctx context.Context, held time.Duration, mode mode) error {
	if mode == background && c.tracker.backlog() < c.tracker.limit/4 && !c.committer.journalHalfFull() {
		sleep(ctx, min(held, 10*time.Millisecond)*c.limits.restFactor)
	}
	return ctx.Err()
}

func sleep(ctx context.Context, d time.Duration) {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-ctx.Done():
	case <-timer.C:
	}
}

func (c *checkpointer) commit(items *folder.Items, keys *keyset.Filter, cut cut, partial bool, mode mode) error {
	c.syncFlash()
	head, err := items.Commit()
	if err != nil {
		return err
	}
	err = c.committer.commit(cut.term, keys, func(m *folder.Manifest) {
		*m = folder.Manifest{State: folder.Checkpointed, Partial: partial, Items: head, Journal: cut.journal}
		if mode == stopped && !partial {
			m.State, m.Journal = folder.Saved, folder.JournalHead{}
		}
	})
	if err == nil {
		c.stats.diskBytes.Store(head.Size)
	}
	return err
}
