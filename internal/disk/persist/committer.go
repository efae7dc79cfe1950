package persist

import (
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/cache/clock"
	"github.com/warmcached/warmcached/internal/cache/transfer"
	"github.com/warmcached/warmcached/internal/disk/persist/folder"
	"github.com/warmcached/warmcached/internal/sys/fault"
	"github.com/warmcached/warmcached/mmapstore"
)

// errInvalidated ends a checkpoint whose items have been given up since it began.
var errInvalidated = errors.New("the saved items were given up meanwhile")

// committer is the one writer of the manifest and the journal. It keeps this true: if
// the manifest calls the items current, the journal names every key whose change has
// been answered. When it cannot, it invalidates the items.
type committer struct {
	folder  *folder.Folder
	cache   *cache.Cache
	keys    *transfer.Transfer // removes the keys of refused commands
	tracker *tracker
	label   mmapstore.Label
	offline bool
	limits  limits
	pacer   journalPacer
	clock   func() time.Time
	log     *slog.Logger
	stats   *counters

	mu                  sync.Mutex
	journal             *folder.Journal      // nil while nothing needs one
	term                int                  // counts the invalidations
	pendingInvalidation folder.State         // the state that an invalidation has failed to write, or zero
	handedOver          bool                 // changes go to the link alone, for a successor to journal
	prefixesSinceBase   folder.PrefixLengths // deleted since the last base began, committed or not
}

// sync journals the open group, or else invalidates the items. It returns the least time
// from this sync to the next with which the journal does not run out of room.
func (c *committer) sync() time.Duration {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.syncLocked(false)
	if c.journal == nil || !c.journal.HalfFull() {
		return 0
	}
	return c.pacer.interval(c.journal.FreeSlots())
}

// idle is called when no sync has been due for a while.
func (c *committer) idle() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.journal == nil {
		return
	}
	_ = c.journal.NoteEnd() // It only helps to detect damage. A failing disk fails the next append too.
	// After the wall clock has stepped back, a start would reckon an earlier cache time from the old skew.
	if m := c.folder.Manifest(); m.State.Current() && m.Skew != c.cache.File().Superblock().Skew {
		_ = c.commitLocked(m) // It deals with its own failure.
	}
}

func (c *committer) syncLocked(cutting bool) changes {
	if c.pendingInvalidation != 0 {
		c.invalidateLocked(folder.Manifest{State: c.pendingInvalidation})
		return changes{}
	}
	g, taken := c.tracker.take(cutting)
	var err error
	switch {
	case c.handedOver:
		c.tracker.release(g)
		return changes{}
	case c.flushed(c.cache.File().Superblock()):
		c.invalidateLocked(folder.Manifest{State: folder.Flushed})
		return changes{}
	case c.tracker.overflowed.Load():
		err = errors.New("the disk is too slow for the journal")
	case len(g.hashes) == 0:
	case c.journal != nil:
		err = c.journal.Append(g.hashes)
		c.stats.syncs.Add(1)
		if c.journal.HalfFull() {
			signal(c.tracker.checkpointDue)
		}
	case c.folder.MayBeLoaded():
		err = errors.New("there is no journal")
	}
	if err != nil {
		c.stats.fault(c.log, "giving up the saved items until the next checkpoint", err)
		c.invalidateLocked(folder.Manifest{State: folder.Failed})
		return changes{}
	}
	if g.flushed && c.folder.MayBeLoaded() && c.commitLocked(c.folder.Manifest()) != nil {
		return changes{}
	}
	c.tracker.synced(g)
	return taken
}

func (c *committer) flushed(super mmapstore.Superblock) bool {
	scope := c.tracker.scope.Load()
	return scope != nil && (super.Epoch != scope.epoch || c.tracker.emptied.Load())
}

// stamp fills in what is true of the run and of the whole cache.
func (c *committer) stamp(m folder.Manifest, super mmapstore.Superblock) folder.Manifest {
	m.Label, m.CacheSize, m.MaxValueLen, m.Learned = c.label, c.cache.Size(), super.MaxItemSize, c.cache.Policy.Learned()
	m.Seed, m.CASCeiling, m.Epoch = super.Seed, super.CASCeiling, super.Epoch
	m.Clock, m.Skew, m.FlushAt = super.Clock, super.Skew, super.FlushAt
	staleness := c.cache.File().Staleness()
	m.PeriodID, m.Period = staleness.ID, staleness.Latest
	m.Served = clock.Wall(c.clock())
	if c.offline {
		m.Served = super.Served
	}
	return m
}

// commitLocked commits a manifest that has items, or else invalidates them.
func (c *committer) commitLocked(m folder.Manifest) error {
	// One sample: a delayed flush is either still to come in it, or has moved its epoch.
	super := c.cache.File().Superblock()
	if c.flushed(super) {
		c.invalidateLocked(folder.Manifest{State: folder.Flushed})
		return errInvalidated
	}
	if err := c.folder.Commit(c.stamp(m, super)); err != nil {
		c.stats.fault(c.log, "giving up the saved items until the next checkpoint", err)
		c.invalidateLocked(folder.Manifest{State: folder.Failed})
		return errInvalidated
	}
	if c.journal != nil && m.Journal.ID != 0 {
		c.journal.Release(m.Journal)
	}
	c.stats.state.Store(uint32(m.State))
	return nil
}

// invalidate commits a manifest whose items no start will load, and so ends all waiting. If
// the disk takes neither that nor their removal, the gate refuses instead.
func (c *committer) invalidate(m folder.Manifest) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.invalidateLocked(m)
}

func (c *committer) invalidateLocked(m folder.Manifest) {
	c.term++
	c.closeJournal()
	super := c.cache.File().Superblock()
	if c.flushed(super) { // Not even a load that was under way may go on.
		m = folder.Manifest{State: m.State}
	}
	err, retry := c.folder.Invalidate(c.stamp(m, super)), c.pendingInvalidation != 0
	if c.folder.MayBeLoaded() {
		if !retry {
			c.stats.fault(c.log, "cannot mark the saved items as outdated, so changes to their keys get errors: mend the disk, or remove the folder and restart", err)
		}
		c.pendingInvalidation = m.State
		fault.Guard(func() { c.keys.RemoveKeys(c.tracker.startRefusing()) }) // Their commands are about to be refused.
		c.tracker.gate.fail()
		return
	}
	if err != nil {
		c.stats.fault(c.log, "cannot write to the persist folder, so the cache may not be saved: mend its disk, or give --persist a writable one", err)
	}
	if retry {
		c.log.Info("the saved items are marked as outdated now, and every change is taken again")
	}
	c.pendingInvalidation = 0
	c.stats.state.Store(uint32(m.State))
	c.handedOver = m.State == folder.HandedOver && m.Items.ID != 0
	if c.handedOver {
		c.syncLocked(false)
	} else {
		c.tracker.reset()
	}
}

func (c *committer) closeJournal() {
	if c.journal != nil {
		_ = c.journal.Close() // All that counts in it is synced.
		c.journal = nil
	}
}

func (c *committer) openJournal() (err error) {
	if c.journal == nil {
		c.journal, err = c.folder.CreateJournal(c.limits.journalSlots, c.limits.journalBytes)
	}
	return err
}

// resume makes an earlier run's items current under a new journal, and returns the term.
func (c *committer) resume(m folder.Manifest) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := c.openJournal(); err != nil {
		return 0, err
	}
	m.State, m.Journal = folder.Checkpointed, c.journal.Head()
	return c.term, c.commitLocked(m)
}

// sweep removes the files that nothing needs. No base may be under way.
func (c *committer) sweep() {
	c.mu.Lock()
	m, current := c.folder.Manifest(), c.folder.MayBeLoaded()
	if !current && !c.handedOver { // A base that failed has left nothing to journal for.
		c.closeJournal()
		c.tracker.reset()
	}
	stuck := c.pendingInvalidation != 0
	c.mu.Unlock()
	if stuck {
		return
	}
	// Removing a large file is slow, so the journal does not wait for it. Only the
	// caller creates files.
	if err := c.folder.Sweep(m.Items.ID, m.Journal.ID); err != nil {
		c.log.Warn("cannot remove old files from the persist folder", "error", err)
	}
}

// journalHalfFull reports whether the journal is running out of room.
func (c *committer) journalHalfFull() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.journal != nil && c.journal.HalfFull()
}

// current reports whether a start could load the items.
func (c *committer) current() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.folder.MayBeLoaded()
}

// noteServing dates the manifest, so that time without changes does not count as downtime.
func (c *committer) noteServing() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if m := c.folder.Manifest(); m.State.Current() && c.pendingInvalidation == 0 && int64(m.Served) < c.clock().Unix() {
		_ = c.commitLocked(m) // It deals with its own failure.
	}
}

// handOver syncs the journal, and marks the items as outdated but keeps them. From then on
// no command waits for the disk.
func (c *committer) handOver() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.folder.MayBeLoaded() {
		return
	}
	c.syncLocked(false)
	if m := c.folder.Manifest(); m.State.Current() && c.pendingInvalidation == 0 {
		m.State = folder.HandedOver
		c.invalidateLocked(m)
	}
}

// takeBack undoes handOver, if that was done. The next checkpoint is a base.
func (c *committer) takeBack() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.handedOver {
		c.invalidateLocked(folder.Manifest{State: folder.Serving})
	}
}

// followFolder starts anew in the folder's path if the files there are no longer the ones
// that are open. No base may be under way.
func (c *committer) followFolder() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.folder.InPlace() {
		return nil
	}
	if c.folder.MayBeLoaded() { // The old files may have been moved, and must not be loaded there.
		c.stats.fault(c.log, "saving the cache anew", errors.New("the persist folder has been removed or replaced"))
		c.invalidateLocked(folder.Manifest{State: folder.Failed})
	}
	return c.folder.Reopen(c.stamp(folder.Manifest{State: folder.Failed}, c.cache.File().Superblock()))
}
