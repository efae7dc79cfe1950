package persist

import (
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/warmcached/warmcached/internal/disk/persist/folder"
	"github.com/warmcached/warmcached/mmapstore"
)

// errRevoked ends a checkpoint whose items have been given up since it began.
var errRevoked = errors.New("the saved items were given up meanwhile")

// committer is the one writer of the manifest and the journal. It keeps this true: if
// the manifest calls the items current, the journal names every key whose change has
// been answered. When it cannot, it revokes the items.
type committer struct {
	folder  *folder.Folder
	engine  Engine
	tracker *tracker
	owner   linkOwner
	limits  limits
	clock   func() time.Time
	log     *slog.Logger
	stats   *counters

	mu        sync.Mutex
	journal   *folder.Journal // nil while nothing needs one
	term      int             // counts the revocations
	unrevoked folder.State    // the state that a revocation has failed to write, or zero
}

// sync makes the open group durable, one way or another.
func (c *committer) sync() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.syncLocked(false)
}

func (c *committer) syncLocked(cutting bool) changes {
	if c.unrevoked != 0 {
		c.revokeLocked(folder.Manifest{State: c.unrevoked})
		return changes{}
	}
	g, taken := c.tracker.take(cutting)
	var err error
	switch {
	case c.flushed(c.engine.Superblock()):
		c.revokeLocked(folder.Manifest{State: folder.Flushed})
		return changes{}
	case c.tracker.lossy.Load():
		err = errors.New("the disk is too slow for the journal")
	case len(g.hashes) == 0:
	case c.journal != nil:
		err = c.journal.Append(g.hashes)
		c.stats.syncs.Add(1)
		if c.journal.HalfFull() {
			nudge(c.tracker.crowded)
		}
	case c.folder.MayBeLoaded():
		err = errors.New("there is no journal")
	}
	if err != nil {
		c.stats.fault(c.log, "giving up the saved items until the next checkpoint", err)
		c.revokeLocked(folder.Manifest{State: folder.Failed})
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
	m.Folder, m.Run, m.RunID = c.owner.Folder, c.owner.Run, c.owner.RunID
	m.CacheSize, m.MaxValueLen, m.Learned = c.engine.Size(), super.MaxItemSize, c.engine.Learned()
	m.Seed, m.CASCeiling, m.Epoch = super.Seed, super.CASCeiling, super.Epoch
	m.Clock, m.Skew, m.FlushAt = super.Clock, super.Skew, super.FlushAt
	m.Served = max(super.Started, mmapstore.Seconds(c.clock().Unix()))
	return m
}

// commitLocked commits a manifest that has items, or else revokes them.
func (c *committer) commitLocked(m folder.Manifest) error {
	// One sample: a delayed flush is either still to come in it, or has moved its epoch.
	super := c.engine.Superblock()
	if c.flushed(super) {
		c.revokeLocked(folder.Manifest{State: folder.Flushed})
		return errRevoked
	}
	if err := c.folder.Commit(c.stamp(m, super)); err != nil {
		c.stats.fault(c.log, "giving up the saved items until the next checkpoint", err)
		c.revokeLocked(folder.Manifest{State: folder.Failed})
		return errRevoked
	}
	if c.journal != nil && m.Journal.ID != 0 {
		c.journal.Release(m.Journal)
	}
	c.stats.state.Store(uint32(m.State))
	return nil
}

// revoke commits a manifest whose items no start will load, and so ends all waiting. If
// the disk takes neither that nor their removal, the gate refuses instead.
func (c *committer) revoke(m folder.Manifest) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.revokeLocked(m)
}

func (c *committer) revokeLocked(m folder.Manifest) {
	c.term++
	c.closeJournal()
	super := c.engine.Superblock()
	if c.flushed(super) { // Not even a load that was under way may go on.
		m = folder.Manifest{State: m.State}
	}
	err, retry := c.folder.Revoke(c.stamp(m, super)), c.unrevoked != 0
	if c.folder.MayBeLoaded() {
		if !retry {
			c.stats.fault(c.log, "cannot mark the saved items as outdated, so changes to their keys get errors: mend the disk, or remove the folder and restart", err)
		}
		c.unrevoked = m.State
		c.tracker.gate.fail()
		return
	}
	if err != nil {
		c.stats.fault(c.log, "cannot write to the persist folder, so the cache may not be saved: mend its disk, or give --persist a writable one", err)
	}
	if retry {
		c.log.Info("the saved items are marked as outdated now, and every change is taken again")
	}
	c.unrevoked = 0
	c.stats.state.Store(uint32(m.State))
	c.tracker.reset()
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
	if !current { // A base that failed has left nothing to journal for.
		c.closeJournal()
		c.tracker.reset()
	}
	stuck := c.unrevoked != 0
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

// crowded reports whether the journal is running out of room.
func (c *committer) crowded() bool {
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
	if m := c.folder.Manifest(); m.State.Current() && c.unrevoked == 0 && int64(m.Served) < c.clock().Unix() {
		_ = c.commitLocked(m) // It deals with its own failure.
	}
}

// suspend syncs the journal, and marks the items as outdated but keeps them.
func (c *committer) suspend() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.folder.MayBeLoaded() {
		return
	}
	c.syncLocked(false)
	if m := c.folder.Manifest(); m.State.Current() && c.unrevoked == 0 {
		m.State = folder.HandedOver
		c.revokeLocked(m)
	}
}
