package persist

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/disk/persist/folder"
	"github.com/warmcached/warmcached/internal/disk/persist/keyset"
)

// retryInterval is how often a disk that took no writes is tried again.
const retryInterval = time.Second

// startUp settles the fate of the folder's items, which the first answers may be waiting
// for, calls settled, and then reads the items as far as the run needs them.
func (s *Store) startUp(ctx context.Context, m folder.Manifest, p plan, settled func()) {
	began, c := s.options.Clock(), s.committer
	snapshot := s.openSnapshot(m, &p)
	m.Loading = p.load
	var items *folder.Items
	var term int
	switch {
	case p.keep && s.options.Checkpoint > 0:
		items, term = s.resume(m, snapshot)
	case p.keep: // Outdated, but the link can make up for that after a kill.
		m.State = folder.Serving
		c.revoke(m)
	default:
		c.revoke(folder.Manifest{State: folder.Serving})
	}
	// As long as the items may be loaded again, their keys decide which answers wait.
	l := &loader{engine: s.engine, readers: c.limits.importers, log: s.options.Log, stats: &s.stats, total: m.Items.Items}
	if c.current() {
		l.keys = keyset.NewFilter(c.limits.filterBytes)
	}
	settled()

	if p.load {
		l.touched = s.observer.touched.Load()
	}
	whole := false
	if snapshot != nil && (p.load || l.keys != nil) {
		whole = s.read(ctx, l, snapshot, began)
	}
	if snapshot != nil {
		_ = snapshot.Close() // It was only read.
	}
	if whole {
		c.narrow(l.keys)
	}
	if items != nil {
		s.writer.adopt(items, l.keys, term)
	}
	if !whole || p.rewrite || m.Partial {
		s.writer.drop()
	}
	if ctx.Err() == nil {
		s.endLoad(m, term, items != nil)
	}
}

// openSnapshot returns nil, and changes the plan, if the items are of no use.
func (s *Store) openSnapshot(m folder.Manifest, p *plan) *folder.Snapshot {
	if !p.keep && (!m.State.Current() || m.Seed != s.engine.Superblock().Seed) {
		return nil
	}
	snapshot, err := s.folder.OpenSnapshot(m)
	if err == nil && p.keep {
		snapshot.Journalled = slices.Concat(snapshot.Journalled, p.unheard)
	}
	if err != nil && p.keep {
		s.stats.fault(s.options.Log, "cannot use the saved cache", err)
		if p.empty {
			s.start.Store(&cache.Start{Kind: cache.StartCold, Reason: "damaged", Detail: "the saved cache cannot be used: " + err.Error(), Downtime: p.start.Downtime})
		}
		p.keep, p.load = false, false
	}
	return snapshot
}

// resume keeps the items current. The last run's journal becomes a generation of
// tombstones, so that this run can begin its own. It returns nil if it had to revoke them.
func (s *Store) resume(m folder.Manifest, snapshot *folder.Snapshot) (items *folder.Items, term int) {
	items, err := s.folder.OpenItems(m.Items)
	if err == nil && len(snapshot.Journalled) > 0 {
		err = items.NextGeneration(snapshot.Journalled)
		if err == nil {
			m.Items, err = items.Commit()
		}
	}
	if err == nil {
		term, err = s.committer.resume(m)
	}
	if err == nil {
		s.stats.diskBytes.Store(m.Items.Size)
		s.stats.upToDate.Store(new(time.Unix(int64(m.Served), 0)))
		return items, term
	}
	if items != nil {
		_ = items.Close() // Nothing in it counts any more.
	}
	if !errors.Is(err, errRevoked) {
		s.stats.fault(s.options.Log, "giving up the saved items until the next checkpoint", err)
		s.committer.revoke(folder.Manifest{State: folder.Failed})
	}
	return nil, 0
}

func (s *Store) read(ctx context.Context, l *loader, snapshot *folder.Snapshot, began time.Time) (whole bool) {
	report, whole := l.run(ctx, snapshot)
	if len(report.Damaged) > 0 || report.Lost > 0 {
		s.stats.errors.Add(1)
		s.options.Log.Warn("the saved cache is damaged", "blocks", len(report.Damaged), "items_lost", report.Lost)
	}
	if l.touched != nil && ctx.Err() == nil {
		took := s.options.Clock().Sub(began)
		s.stats.lost.Store(report.Lost)
		s.stats.loadNanos.Store(int64(took))
		s.options.Log.Info("loaded the saved cache", "items", s.stats.loaded.Load(), "skipped", s.stats.skipped.Load(),
			"lost", report.Lost, "took", took.Round(time.Millisecond))
	}
	return whole
}

// endLoad sees to it that no later run takes the load up again, and frees what it needed.
func (s *Store) endLoad(m folder.Manifest, term int, resumed bool) {
	if touched := s.observer.touched.Load(); touched != nil {
		touched.stopLogging()
		s.observer.touched.Store(nil)
	}
	switch c := s.committer; {
	case m.Loading && resumed:
		_ = c.commit(term, nil, func(m *folder.Manifest) { m.Loading = false }) // Or they are revoked, which will do too.
	case m.Loading && s.options.Checkpoint == 0:
		c.revoke(folder.Manifest{State: folder.Serving})
	}
	if s.options.Checkpoint == 0 && !s.committer.current() {
		s.engine.Observe(nil)
	}
	s.stats.loadPending.Store(0)
	s.committer.sweep()
}

// syncForever syncs the journal whenever an answer is waiting for it, or soon will be.
func (s *Store) syncForever(ctx context.Context) {
	c := s.committer
	for {
		var retry <-chan time.Time
		due := c.tracker.syncDue
		if s.gate.Failing() {
			retry, due = time.After(retryInterval), nil
		}
		select {
		case <-ctx.Done():
			return
		case <-retry:
		case <-due:
			if s.options.Window > 0 { // The other half is for the sync.
				sleep(ctx, min(s.options.Window/2, maxSyncDelay))
			}
		}
		if ctx.Err() != nil {
			return
		}
		began := time.Now()
		c.sync()
		sleep(ctx, c.limits.syncInterval-time.Since(began))
	}
}

// maxSyncDelay keeps a long window from piling up more records than the tracker holds.
const maxSyncDelay = 100 * time.Millisecond

func (s *Store) checkpointForever(ctx context.Context) {
	const longestBackoff = 5 * time.Minute
	interval, crowded := s.options.Checkpoint, s.committer.tracker.crowded
	for wait := interval; ctx.Err() == nil; {
		began, early := time.Now(), crowded
		err := s.Checkpoint(ctx)
		if err == nil || errors.Is(err, errRevoked) || ctx.Err() != nil {
			wait = interval
		} else { // A full disk is not to be filled over and over.
			began, wait, early = time.Now(), min(2*wait, max(interval, longestBackoff)), nil
			s.stats.fault(s.options.Log, "cannot write a checkpoint", err)
		}
		if s.options.MaxDowntime > 0 && err == nil {
			s.committer.noteServing()
		}
		select {
		case <-ctx.Done():
		case <-early:
		case <-time.After(wait - time.Since(began)):
		}
	}
}
