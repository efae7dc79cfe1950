package store

import (
	"context"
	"errors"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/cache/tier"
	"github.com/warmcached/warmcached/internal/disk/persist"
	"github.com/warmcached/warmcached/internal/disk/persist/folder"
	"github.com/warmcached/warmcached/mmapstore"
)

// Open opens a cache from its newest copy, or creates it. A load from a save goes on in the
// background. The end of ctx ends only the wait for a lock.
func Open(ctx context.Context, options Options) (*Store, error) {
	l, err := Lock(ctx, options)
	if err != nil {
		return nil, err
	}
	return l.Open(ctx)
}

// Open is the second half of [Open]. After an error the locks are released.
func (l *Locked) Open(ctx context.Context) (*Store, error) {
	o, config := &l.options, l.config()
	source := l.copies.chosen()
	load := source != nil && source.isSave
	if load && source.save != l.disks.save() {
		l.moveSave(source)
	}
	label := l.copies.nextLabel(l.disks.save())
	config.Carried.Label = mmapstore.Label{Cache: label.Cache}
	memory := l.memory
	l.memory = nil
	c, err := cache.OpenFile(memory, config)
	if err != nil {
		return l.openWithoutFile(ctx, errors.Join(err, l.Release()))
	}
	s := &Store{options: *o, cache: c, disks: l.disks}
	origin := l.origin(c.Start(), c.File().Superblock().Clock)
	load = load && origin.HasItems()
	if load {
		m := s.disks.save().Manifest()
		c.MaxStale.Resume(m.PeriodID, m.Period)
	}
	if o.MaxStale > 0 && origin.HasItems() {
		c.MaxStale.Begin(o.MaxStale)
	}
	if err := s.begin(l.copies, label, origin, load); err != nil {
		return nil, errors.Join(err, s.Release())
	}
	if o.Role == Library || o.Role == Tool && s.disks.flash != nil {
		c.Run()
	}
	return s, nil
}

// openWithoutFile is for a start whose memory file has failed. The new run removes that file,
// like any other that it does not use.
func (l *Locked) openWithoutFile(ctx context.Context, cause error) (*Store, error) {
	options := l.options
	if !options.runsWithoutFile(cause) {
		return nil, cause
	}
	options.Ephemeral = true
	s, err := Open(ctx, options)
	if err == nil {
		s.noFile = cause
	}
	return s, err
}

func (o *Options) runsWithoutFile(cause error) bool {
	return o.DefaultFile && !o.Ephemeral && errors.Is(cause, mmapstore.ErrNoRoom)
}

// moveSave copies the save from the flash files into the persist folder, the first time that a
// run has both. If that fails, the run goes on saving where the save is.
func (l *Locked) moveSave(source *cacheCopy) {
	log := l.options.Cache.Log
	log.Info("moving the save out of the flash file", "to", l.disks.dir.Path(), "mb", source.save.Manifest().Items.Size>>20)
	if err := l.disks.dir.CopyFrom(source.save); err != nil {
		log.Error("cannot move the save, so this run saves in the flash file", "error", err)
		l.copies.of(l.disks.dir).given = false
		_ = l.disks.dir.Close() // Nothing in it counts.
		l.disks.dir = nil
	}
}

// origin returns how a cache comes by its items, given the start and the clock of its memory.
func (l *Locked) origin(memory cache.Start, clock mmapstore.Seconds) cache.Start {
	o, save := &l.options, l.disks.save()
	if memory.HasItems() || save == nil {
		return memory
	}
	start, source := persist.Judge(save, o.Cache.Clock(), o.Cache.MaxDowntime), l.copies.chosen()
	switch {
	case start.Kind == cache.StartNew:
		return memory
	case start.HasItems() && (source == nil || !source.isSave):
		return start.Cold(persist.OutdatedSave.Reason, persist.OutdatedSave.Detail)
	case start.HasItems() && save.Manifest().FlushAt.Reached(clock): // The memory's clock can be ahead of the save's.
		return start.Cold("flushed", persist.FlushCameDue)
	}
	return start
}

// begin joins the open cache to its disks, as a new run. The order of its steps is what makes a
// kill between any two of them safe.
func (s *Store) begin(found *copies, label mmapstore.Label, origin cache.Start, load bool) error {
	o, file := &s.options, s.cache.File()
	s.origin = origin
	// First the memory leaves the cache whose id is about to be retired.
	if memory := found.of(nil); memory != nil && memory.label.Cache != label.Cache {
		file.SetLabel(mmapstore.Label{Cache: label.Cache})
	}
	notes := s.notes()
	if err := found.outdateOthers(label, notes); err != nil && o.Role != Server {
		return err
	} else if err != nil {
		o.Cache.Log.Error("an outdated copy of the cache could be used by a later start", "error", err)
	}
	s.attachFlash()
	save := s.disks.save()
	if save == nil {
		file.SetLabel(label)
		return nil
	}
	if load {
		s.toLoad = save.Manifest().Items.Items
	}
	if load && o.Role == Tool {
		s.cache.Backdate(save.Manifest().ServedAt())
	}
	save.SetNotes(notes)
	s.saver = persist.Start(persist.Run{
		Options: o.Save, Cache: s.cache, Folder: save, Flash: s.disks.flash, InsideFlash: save == s.disks.inside,
		Label: label, Origin: origin, Load: load, Link: found.link,
		Offline: o.Role == Tool, NotesIdleTime: o.Cache.MaxDowntime > 0, Log: o.Cache.Log, Clock: o.Cache.Clock,
	})
	return nil
}

// notes returns what the run's save says of the cache's other parts.
func (s *Store) notes() folder.Notes {
	o, save := &s.options, s.disks.save()
	notes := folder.Notes{MemoryFile: o.name(), Listener: o.Listener}
	for _, file := range o.Flash.Files {
		notes.FlashFiles = append(notes.FlashFiles, file.Path)
	}
	if save != nil {
		notes.Path = save.Path()
	}
	if save != nil && o.Role == Tool && notes.FlashFiles == nil { // They are not at hand, but the items still point there.
		notes.FlashFiles = save.Notes().FlashFiles
	}
	return notes
}

func (s *Store) attachFlash() {
	log, store := s.options.Cache.Log, s.disks.flash
	if store == nil && s.options.Role != Tool && s.cache.File().Features()&mmapstore.FeatureFlash != 0 {
		for _, file := range tier.ReadFiles(s.cache.File()) {
			log.Warn("running without -o ext_path, so the items on flash miss; each is lost once it is asked for, or its memory is needed", "file", file.Path)
		}
	}
	if store != nil {
		for _, file := range store.Files() {
			log.Info("flash opened", "file", file.Path, "mb", file.Size>>20, "segment_kb", store.SegmentLen()>>10)
		}
	}
	s.cache.Flash.Attach(store)
}
