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

// openSave is the items that an earlier run left, while the start-up reads them.
type openSave struct {
	plan
	began    time.Time
	snapshot *folder.Snapshot // nil if they are of no use
	items    *folder.Items    // not nil if they stay current, under this run's journal
	term     int
	keys     *keyset.Filter // to gather their keys in, as long as a start could load them
}

// keepOrInvalidate makes the run's first commit, which the first answers may be waiting for.
func (s *Saver) keepOrInvalidate(p plan) *openSave {
	save, c := &openSave{plan: p, began: s.run.Clock()}, s.committer
	s.openSnapshot(save)
	m := save.manifest
	m.Loading = save.load
	switch {
	case save.keep && s.run.Checkpoint > 0:
		save.items, save.term = s.resume(m, save.snapshot)
	case save.keep: // Outdated, but the link can make up for that after a kill.
		m.State = folder.Serving
		c.invalidate(m)
	default:
		c.invalidate(folder.Manifest{State: folder.Serving})
	}
	if c.current() {
		save.keys = keyset.NewFilter(c.limits.filterBytes)
	}
	return save
}

// openSnapshot changes the plan if the items cannot be read.
func (s *Saver) openSnapshot(save *openSave) {
	m := s.run.Folder.Manifest()
	if !save.keep && (!m.State.Current() || m.Seed != s.run.Cache.File().Superblock().Seed) {
		return
	}
	m.Pending = save.manifest.Pending // It has this run's period too.
	snapshot, err := s.run.Folder.OpenSnapshot(m)
	if err == nil && save.keep {
		snapshot.Journaled = slices.Concat(snapshot.Journaled, save.unjournaled)
	}
	if err != nil && save.keep {
		s.stats.fault(s.run.Log, "cannot use the saved cache", err)
		if s.run.Load {
			s.origin.Store(&cache.Start{
				Kind: cache.StartCold, Reason: "damaged", Detail: "the saved cache cannot be used: " + err.Error(), Downtime: s.run.Origin.Downtime,
			})
		}
		save.keep, save.load = false, false
	}
	save.snapshot = snapshot
}

// resume keeps the items current. The last run's journal becomes a generation of
// tombstones, so that this run can begin its own. It returns nil if it had to invalidate them.
func (s *Saver) resume(m folder.Manifest, snapshot *folder.Snapshot) (items *folder.Items, term int) {
	items, err := s.run.Folder.OpenItems(m.Items)
	if err == nil && len(snapshot.Journaled) > 0 {
		err = items.NextGeneration(snapshot.Journaled)
		if err == nil {
			m.Items, err = items.Commit()
		}
	}
	if err == nil {
		term, err = s.committer.resume(m)
	}
	if err == nil {
		s.stats.diskBytes.Store(m.Items.Size)
		s.stats.upToDate.Store(new(m.ServedAt()))
		return items, term
	}
	if items != nil {
		_ = items.Close() // Nothing in it counts any more.
	}
	if !errors.Is(err, errInvalidated) {
		s.stats.fault(s.run.Log, "giving up the saved items until the next checkpoint", err)
		s.committer.invalidate(folder.Manifest{State: folder.Failed})
	}
	return nil, 0
}

// read loads the items, gathers their keys, or both.
func (s *Saver) read(ctx context.Context, save *openSave) {
	whole := false
	if save.snapshot != nil {
		whole = (save.load || save.keys != nil) && s.runLoader(ctx, save)
		_ = save.snapshot.Close() // It was only read.
	}
	if whole {
		s.committer.setSavedKeys(save.keys)
	}
	if save.items != nil {
		s.writer.adopt(save.items, save.keys, save.term)
	}
	if !whole || save.rewrite || save.manifest.Partial {
		s.writer.drop()
	}
	if ctx.Err() == nil {
		s.endLoad(save)
	}
}

func (s *Saver) runLoader(ctx context.Context, save *openSave) (whole bool) {
	r := &s.run
	l := &loader{
		cache: r.Cache, keys: save.keys, readers: s.committer.limits.importers, offline: r.Offline,
		log: r.Log, stats: &s.stats, total: save.manifest.Items.Items,
	}
	if save.load {
		l.touched = s.observer.touched.Load()
	}
	report, whole := l.run(ctx, save.snapshot)
	if len(report.Damaged) > 0 || report.Lost > 0 {
		s.stats.errors.Add(1)
		r.Log.Warn("the saved cache is damaged", "blocks", len(report.Damaged), "items_lost", report.Lost)
	}
	if save.load && ctx.Err() == nil {
		took := r.Clock().Sub(save.began)
		s.stats.lost.Store(report.Lost)
		s.stats.loadNanos.Store(int64(took))
		r.Log.Info("loaded the saved cache", "items", s.stats.loaded.Load(), "skipped", s.stats.skipped.Load(),
			"lost", report.Lost, "took", took.Round(time.Millisecond))
	}
	return whole
}

// endLoad sees to it that no later run takes the load up again, and frees what it needed. Save is
// nil for a load that a takeover may have cut short.
func (s *Saver) endLoad(save *openSave) {
	c, touched := s.committer, s.observer.touched.Load()
	if touched != nil {
		touched.stopLogging() // First, or a kill could leave a link that lacks a key and claims to be complete.
		s.observer.touched.Store(nil)
	}
	switch {
	case touched == nil:
	case s.run.Checkpoint == 0:
		c.invalidate(folder.Manifest{State: folder.Serving})
	case save != nil && save.items != nil:
		_ = c.commit(save.term, nil, func(m *folder.Manifest) { m.Loading = false }) // Or they are invalidated, which will do too.
	}
	if s.run.Checkpoint == 0 && !c.current() {
		s.run.Cache.Shards.Observe(nil)
	}
	s.stats.loadPending.Store(0)
	c.sweep()
}
