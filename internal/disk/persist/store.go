// Package persist keeps a cache beyond the machine's memory, in a folder.
//
// A [Store] loads the folder in the background at the start, and saves to it at the
// stop. With checkpoints it also keeps the folder current in between. One rule keeps
// every value that comes back true: while the manifest calls the items current, no
// answer that depends on a change to one of their keys is sent until the journal has
// that key. Without checkpoints the items are marked as outdated instead, once.
//
//	commands ─▶ observer ─▶ tracker ─▶ committer ─▶ journal, manifest
//	               │           │ tickets     ▲
//	  touched ◀────┘           ▼             │ cuts, commits
//	     ▲                   Gate       checkpointer ─▶ items
//	  loader ◀── items         │
//	                        answers
//
// Package folder has the files. A store has no global state, and leaves no goroutine.
package persist

import (
	"cmp"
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

// Store persists one cache. Its life is Open, Configure, Attach, and then either Save and
// Close, or HandOver. Abandon can end it at any point.
type Store struct {
	options Options
	folder  *folder.Folder
	found   foundLink
	start   atomic.Pointer[cache.Start]
	gate    Gate
	stats   counters

	engine    Engine
	link      *link
	observer  *observer
	committer *committer
	writing   sync.Mutex // guards the checkpointer
	writer    *checkpointer

	loaded              chan struct{} // closed once the start-up is over
	stopLoad, stopWrite context.CancelFunc
	stopSync            context.CancelFunc
	writes, syncs       sync.WaitGroup
}

// Open locks the folder, which it creates if need be, and changes nothing that is in it.
func Open(options Options) (*Store, error) {
	options = options.withDefaults()
	f, err := openFolder(options)
	if err != nil {
		return nil, err
	}
	return &Store{options: options, folder: f, found: readLink(options.MemoryFile), gate: Gate{window: options.Window, clock: options.Clock}}, nil
}

// Configure fits the settings of a cache that is about to be opened to the folder.
func (s *Store) Configure(config *cache.Config) {
	m := s.folder.Manifest()
	config.Seed = cmp.Or(m.Seed, config.Seed) // The folder names keys by their hash.
	config.Carried = carried(m)
	if _, err := os.Stat(config.Path); err != nil { // What is not given stays as it was before the reboot.
		config.Size = cmp.Or(config.Size, m.CacheSize)
		if config.MaxValueLen == 0 && int64(m.MaxValueLen) <= config.Size/2 {
			config.MaxValueLen = int(m.MaxValueLen)
		}
	}
	if s.found.supersededBy(m) {
		config.Discard = "the persist folder has been changed since this file was last used"
	}
}

// Attach starts persisting a cache, before it serves. It does not wait for the disk.
func (s *Store) Attach(engine Engine) { s.attach(engine, engine.Start()) }

// Reattach is Attach for a cache that has served already, under a store that has handed over.
func (s *Store) Reattach(engine Engine) {
	memory := cache.Start{Kind: cache.StartWarm, Reason: "takeover", Detail: "it carried on after a takeover failed"}
	memory.Previous.PID, memory.Previous.Started = os.Getpid(), engine.Superblock().Started
	s.attach(engine, memory)
}

func (s *Store) attach(engine Engine, memory cache.Start) {
	m, options := s.folder.Manifest(), &s.options
	discardInside(options)
	p := planKeep(m, s.found, memory, engine.Superblock())
	if !hasItems(memory) {
		p = planLoad(s.folder, memory, engine.Superblock(), *options)
	}
	p.keep = p.keep && (p.load || options.Checkpoint > 0)
	s.engine, s.loaded = engine, make(chan struct{})
	s.start.Store(&p.start)
	s.assemble(m, p)
	if tiered, ok := engine.(tiered); ok {
		tiered.SetLoading(func() bool { return s.stats.loadPending.Load() > 0 })
	}

	syncing, stopSync := context.WithCancel(context.Background())
	loading, stopLoad := context.WithCancel(context.Background())
	writing, stopWrite := context.WithCancel(loading)
	s.stopSync, s.stopLoad, s.stopWrite = stopSync, stopLoad, stopWrite
	s.writing.Lock()
	s.writes.Go(func() {
		s.startUp(loading, m, p, func() { s.syncs.Go(func() { s.syncForever(syncing) }) })
		s.writing.Unlock()
		close(s.loaded)
		if options.Checkpoint > 0 {
			s.checkpointForever(writing)
		}
	})
}

// assemble makes the parts, and has the cache observed if anything is at stake.
func (s *Store) assemble(m folder.Manifest, p plan) {
	options, engine, limits := &s.options, s.engine, s.options.limits(s.engine.Size())
	super := engine.Superblock()
	owner := linkOwner{cmp.Or(m.Folder, folder.NewID()), m.Run + 1, folder.NewID(), uint32(os.Getpid()), super.Started}
	if s.found.dir != "" && s.found.dir != s.Dir() { // The link is about to forget that folder.
		if _, err := Bypass(options.FS, options.MemoryFile); err != nil {
			options.Log.Warn("the cache was saved elsewhere before", "error", err)
		}
	}
	if options.MemoryFile != "" {
		var err error
		s.link, err = createLink(options.MemoryFile, s.folder.Path(), owner)
		if err != nil {
			options.Log.Warn("cannot note the persist folder beside the cache file, so a run without --persist would leave it outdated unnoticed", "error", err)
		}
	}
	// The link's ring serves the journal if there is one, and else the load.
	journalLink, loadLink := s.link, (*link)(nil)
	if options.Checkpoint == 0 {
		journalLink, loadLink = nil, s.link
	}
	tracker := newTracker(&s.gate, journalLink, limits.trackedKeys)
	s.observer = &observer{engine: engine, tracker: tracker}
	s.committer = &committer{
		folder: s.folder, engine: engine, tracker: tracker, owner: owner, limits: limits,
		clock: options.Clock, log: options.Log, stats: &s.stats,
	}
	s.writer = &checkpointer{folder: s.folder, committer: s.committer, tracker: tracker, limits: limits, stats: &s.stats, flash: options.Flash}
	for range limits.exporters {
		s.writer.exporters = append(s.writer.exporters, &exporter{transfer: engine.NewTransfer(), budget: limits.batchBytes})
	}
	if p.load {
		s.stats.loadPending.Store(max(m.Items.Items, 1))
		s.observer.touched.Store(&touched{keys: keyset.NewSet(limits.touchedKeys), epoch: super.Epoch, link: loadLink})
		for _, h := range p.unheard {
			loadLink.append(h)
		}
	} else {
		loadLink.giveUp()
	}
	if p.keep || s.folder.MayBeLoaded() {
		tracker.scope.Store(&scope{epoch: super.Epoch, unknown: true})
		engine.Observe(s.observer)
	}
	if s.folder.MayBeLoaded() && !p.empty && m.State != folder.Saved {
		tracker.inherit(p.unheard)
	}
}

// Start says how the cache came by its items. It can turn cold early in a load.
func (s *Store) Start() cache.Start { return *s.start.Load() }

// Dir returns the folder's absolute path.
func (s *Store) Dir() string { return s.folder.Path() }

// Gate returns the gate that the cache's answers must pass.
func (s *Store) Gate() *Gate { return &s.gate }

// WaitLoaded returns when the load is over, or with the error of ctx.
func (s *Store) WaitLoaded(ctx context.Context) error {
	select {
	case <-s.loaded:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Checkpoint brings the folder up to date now. It needs Options.Checkpoint.
func (s *Store) Checkpoint(ctx context.Context) error {
	if s.options.Checkpoint == 0 {
		return errors.New("checkpoints are off")
	}
	began := s.options.Clock()
	err := s.write(func() error { return s.writer.write(ctx, background) })
	if err == nil {
		s.stats.upToDate.Store(&began)
	}
	return err
}

// write runs work that exports items.
func (s *Store) write(work func() error) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	s.engine.Observe(s.observer)
	s.writer.limits = s.options.limits(s.engine.Size()) // The cache may have been resized.
	return work()
}

// Save writes the whole cache while it is still serving, and then its changes until few
// are left for Close. It first lets a load finish. Close makes up for a Save that fails.
func (s *Store) Save() {
	const fewKeys, maxRounds = 2000, 8
	s.stopWrite()
	s.writes.Wait()
	ctx, w := context.Background(), s.writer
	err := s.write(func() error {
		hadItems, err := s.committer.current(), w.writeBase(ctx, saving)
		if errors.Is(err, syscall.ENOSPC) && hadItems { // There is no room for both.
			s.committer.revoke(folder.Manifest{State: folder.Failed})
			err = w.writeBase(ctx, saving)
		}
		for round := 0; round < maxRounds && (errors.Is(err, errRevoked) || err == nil && w.tracker.backlog() > fewKeys); round++ {
			err = w.write(ctx, saving)
		}
		return err
	})
	if err != nil {
		s.stats.fault(s.options.Log, "cannot save while serving, so the stop will try again", err)
	}
}

// Close completes the save, once no command can run any more, and releases the folder.
// After an error the folder has a part of the cache or none, but nothing outdated.
func (s *Store) Close() error {
	s.stopWrite()
	s.writes.Wait()
	err := s.write(func() error { return s.writer.write(context.Background(), stopped) })
	if err == nil {
		s.committer.sweep()
	} else {
		err = fmt.Errorf("cannot save the cache in %q: %w", s.Dir(), err)
	}
	return errors.Join(err, s.Abandon())
}

// HandOver releases the folder for a successor on the same memory file, once no command
// can run any more. The items count as outdated until a store has taken them up again,
// since the successor may have no journal.
func (s *Store) HandOver() error {
	s.stopLoad()
	s.writes.Wait()
	s.committer.suspend()
	return s.Abandon()
}

// Abandon releases the folder as it is, as a kill would. No command may be running.
func (s *Store) Abandon() error {
	if s.engine != nil {
		s.stopLoad()
		s.writes.Wait()
		s.stopSync()
		s.syncs.Wait()
		s.engine.Observe(nil)
		s.writer.drop()
		s.committer.closeJournal()
		s.gate.fail()
	}
	link := s.link
	s.link = nil
	return errors.Join(link.close(), s.folder.Close())
}
