package persist

import (
	"context"
	"errors"
	"fmt"
	"os"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/disk/persist/folder"
	"github.com/warmcached/warmcached/internal/disk/persist/keyset"
)

// Saver loads and saves one cache. After Start comes Save and Close, or Suspend and Abandon for
// a takeover. Abandon can end it at any point.
type Saver struct {
	run    Run
	origin atomic.Pointer[cache.Start]
	gate   Gate
	stats  counters

	link      *link
	observer  *observer
	committer *committer
	writer    *checkpointer
	owner     *owner

	committed            chan struct{} // closed after the run's first commit
	loaded               chan struct{} // closed once the start-up is over
	stopLoad, stopSyncer context.CancelFunc
	syncer               sync.WaitGroup
}

// Start begins to keep a cache in its folder, before it serves. It does not wait for the disk.
func Start(run Run) *Saver {
	s := &Saver{run: run, gate: Gate{window: run.Window, clock: run.Clock}, owner: newOwner()}
	s.committed, s.loaded = make(chan struct{}), make(chan struct{})
	s.origin.Store(&run.Origin)
	p := planFor(&run)
	s.createLink(p)
	s.assemble(p)
	run.Cache.Flash.SetLoading(func() bool { return s.stats.loadPending.Load() > 0 })
	run.Cache.File().SetLabel(run.Label) // Only now that the link can tell a later run of an unfinished load.

	var loading, syncing, owning context.Context
	loading, s.stopLoad = context.WithCancel(context.Background())
	syncing, s.stopSyncer = context.WithCancel(context.Background())
	owning, s.owner.stop = context.WithCancel(context.Background())
	go func() {
		defer close(s.owner.stopped)
		save := s.keepOrInvalidate(p)
		close(s.committed)
		s.syncer.Go(func() { s.runSyncer(syncing) })
		s.read(loading, save)
		close(s.loaded)
		s.runOwner(owning)
	}()
	return s
}

func (s *Saver) createLink(p plan) {
	c := s.run.Cache
	if c.Path() == "" {
		return
	}
	super := c.File().Superblock()
	var load linkLoad
	if p.load {
		load = linkLoad{s.run.Folder.Manifest().RunID, super.Epoch}
	}
	var err error
	s.link, err = createLink(c.Path(), s.Path(), linkOwner{s.run.Label, uint32(os.Getpid()), super.Started}, load, p.unjournaled)
	if err != nil {
		s.run.Log.Warn("cannot write the note beside the cache file, so a kill would end a load and discard the last checkpoint", "error", err)
	}
}

// assemble makes the parts, and has the cache observed if the folder has items that could be loaded.
func (s *Saver) assemble(p plan) {
	r, limits, epoch := &s.run, s.run.limits(), s.run.Cache.File().Epoch()
	// The link's ring serves the journal if there is one, and else the load.
	journalLink, loadLink := s.link, (*link)(nil)
	if r.Checkpoint == 0 {
		journalLink, loadLink = nil, s.link
	}
	tracker := newTracker(&s.gate, journalLink, limits.trackedKeys)
	s.observer = &observer{file: r.Cache.File(), tracker: tracker}
	s.committer = &committer{
		folder: r.Folder, cache: r.Cache, keys: r.Cache.NewTransfer(), tracker: tracker, label: r.Label, offline: r.Offline,
		limits: limits, pacer: journalPacer{clock: r.Clock}, clock: r.Clock, log: r.Log, stats: &s.stats,
	}
	s.writer = &checkpointer{folder: r.Folder, committer: s.committer, tracker: tracker, limits: limits, stats: &s.stats, flash: r.Flash}
	for range limits.exporters {
		s.writer.exporters = append(s.writer.exporters, &exporter{transfer: r.Cache.NewTransfer(), budget: limits.batchBytes})
	}
	if p.load {
		s.stats.loadPending.Store(max(p.manifest.Items.Items, 1))
		s.observer.touched.Store(&touched{keys: keyset.NewSetByShard(limits.touchedKeys), seed: p.manifest.Seed, epoch: epoch, link: loadLink})
	} else {
		loadLink.markIncomplete()
	}
	if p.keep || r.Folder.MayBeLoaded() {
		tracker.scope.Store(&scope{epoch: epoch, unknown: true})
		r.Cache.Shards.Observe(s.observer)
	}
	if r.Folder.MayBeLoaded() && r.Origin.HasItems() && !r.Load && p.manifest.State != folder.Saved {
		tracker.inherit(p.unjournaled)
	}
}

// Origin says how the cache came by its items. It can turn cold early in a load.
func (s *Saver) Origin() cache.Start { return *s.origin.Load() }

// Path returns the absolute path of the folder, or of the flash file that has it.
func (s *Saver) Path() string { return s.run.Folder.Path() }

// Gate returns the gate that the cache's answers must pass.
func (s *Saver) Gate() *Gate { return &s.gate }

// WaitLoaded returns when the load is over, or with the error of ctx.
func (s *Saver) WaitLoaded(ctx context.Context) error {
	select {
	case <-s.loaded:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Checkpoint brings the folder up to date now. It needs Options.Checkpoint.
func (s *Saver) Checkpoint(ctx context.Context) error {
	if s.run.Checkpoint == 0 {
		return errors.New("checkpoints are off")
	}
	return s.owner.do(ctx, func() error { return s.checkpoint(ctx) })
}

// Save writes the whole cache while it is still serving, and then its changes until few
// are left for Close. It first lets a load finish. Close makes up for a Save that fails.
func (s *Saver) Save() {
	const fewKeys, maxRounds = 2000, 8
	s.owner.enter(stopping)
	ctx, w := context.Background(), s.writer
	err := s.owner.do(ctx, func() error {
		if err := s.prepareWrite(); err != nil {
			return err
		}
		hadItems, err := s.committer.current(), w.writeBase(ctx, saving)
		if errors.Is(err, syscall.ENOSPC) && hadItems { // There is no room for both.
			s.committer.invalidate(folder.Manifest{State: folder.Failed})
			err = w.writeBase(ctx, saving)
		}
		for round := 0; round < maxRounds && (errors.Is(err, errInvalidated) || err == nil && w.tracker.backlog() > fewKeys); round++ {
			err = w.write(ctx, saving)
		}
		return err
	})
	if err != nil {
		s.stats.fault(s.run.Log, "cannot save while serving, so the stop will try again", err)
	}
}

// Close completes the save, once no command can run any more. After an error the folder has
// a part of the cache or none, but nothing outdated.
func (s *Saver) Close() error {
	s.owner.enter(stopping)
	err := s.owner.do(context.Background(), func() error {
		err := s.prepareWrite()
		if err == nil {
			err = s.writer.write(context.Background(), stopped)
		}
		if err != nil {
			return fmt.Errorf("cannot save the cache in %q: %w", s.Path(), err)
		}
		s.committer.sweep()
		return nil
	})
	return errors.Join(err, s.Abandon())
}

// Suspend does the disk's part of a takeover, while commands still run. The items then count as
// outdated until a successor takes them up, since that may have no journal. A load ends where it
// is. After an error from ctx, or if the takeover is given up, call Resume.
func (s *Saver) Suspend(ctx context.Context) error {
	s.owner.enter(suspended)
	s.stopLoad()
	return s.owner.do(ctx, func() error {
		s.committer.handOver()
		return nil
	})
}

// Resume undoes Suspend, as soon as the disk allows. It does not wait for that.
func (s *Saver) Resume() { s.owner.enter(running) }

// Abandon leaves the folder as it is, as a kill would. No command may be running.
func (s *Saver) Abandon() error {
	s.owner.enter(stopping)
	s.stopLoad()
	s.owner.stop()
	<-s.owner.stopped
	s.stopSyncer()
	s.syncer.Wait()
	s.run.Cache.Shards.Observe(nil)
	s.writer.drop()
	s.committer.closeJournal()
	s.gate.fail()
	link := s.link
	s.link = nil
	return link.close()
}
