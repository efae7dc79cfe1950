package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/disk"
	"github.com/warmcached/warmcached/internal/disk/flash"
	"github.com/warmcached/warmcached/internal/disk/persist"
	"github.com/warmcached/warmcached/internal/disk/persist/folder"
)

// A takeover has a pause in which no client is served. All that writes to a disk or waits for
// one comes before that pause, on both sides:
//
//	old server                          new server
//	                                    OpenStandby: checks its disks, maps the file
//	PrepareHandOver
//	(the pause begins)
//	HandOver: releases the disks   ->   Inherit: takes the disks
//	                                    (the pause ends)

// PrepareHandOver does the disks' part of a takeover while commands still run. It lets a load go
// on for loadWait, and gives the rest diskWait. After an error the store carries on as before.
func (s *Store) PrepareHandOver(loadWait, diskWait time.Duration) error {
	if err := s.finishLoad(loadWait); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(context.Background(), diskWait)
	defer cancel()
	var err error
	if s.saver != nil {
		err = s.saver.Suspend(ctx)
	}
	if err == nil {
		err = s.pauseWithin(ctx)
	}
	if err == nil {
		return nil
	}
	if s.saver != nil {
		s.saver.Resume()
	}
	return fmt.Errorf("a disk has not answered for %s", diskWait)
}

// finishLoad puts a takeover off for a load: the successor can go on with one only if few keys
// have been touched. It fails if the load has stalled.
func (s *Store) finishLoad(wait time.Duration) error {
	if s.saver == nil || s.saver.Stats().LoadPending == 0 {
		return nil
	}
	before := s.saver.Stats().LoadPending
	ctx, cancel := context.WithTimeout(context.Background(), wait)
	defer cancel()
	switch {
	case s.saver.WaitLoaded(ctx) == nil:
	case s.saver.Stats().LoadPending == before:
		return fmt.Errorf("the load has read nothing for %s", wait)
	default:
		s.options.Cache.Log.Warn("handing over before the load is finished")
	}
	return nil
}

// pauseWithin stops the background work, which may be waiting for a flash file. If ctx ends
// first, that work starts again once it has stopped.
func (s *Store) pauseWithin(ctx context.Context) error {
	paused := make(chan struct{})
	go func() {
		s.pausing.Lock()
		defer s.pausing.Unlock()
		if s.released {
			return
		}
		s.cache.Pause()
		select {
		case paused <- struct{}{}:
		case <-ctx.Done():
			s.cache.Run()
		}
	}()
	select {
	case <-paused:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// HandOver follows PrepareHandOver, once no command can run any more. It releases the disks, and
// returns the descriptor that holds the memory file's lock, for the successor.
func (s *Store) HandOver() *os.File {
	if err := s.releaseDisks(); err != nil {
		s.options.Cache.Log.Warn("cannot release the disks", "error", err)
	}
	s.saver = nil
	return s.cache.LockHandle()
}

// TakeBack undoes HandOver, if the successor never got the lock.
func (s *Store) TakeBack() {
	origin := cache.Start{Kind: cache.StartWarm, Reason: "takeover", Detail: "it carried on after a takeover failed"}
	origin.Previous.Label = s.cache.File().Label()
	s.takeDisks(origin)
}

// Reopen is for a successor that had the lock and then failed. It may have changed the file, so
// the store is abandoned and opened anew.
func (s *Store) Reopen(ctx context.Context) (*Store, error) {
	options := s.options
	options.Cache.Size, options.Cache.MaxValueLen = s.cache.Size(), s.cache.MaxValueLen()
	options.Cache.MinSpace, options.Cache.Factor = 0, 0 // Whichever classes the file has now will do.
	options.MaxStale = 0                                // There was no outage.
	if err := s.Abandon(); err != nil {
		options.Cache.Log.Warn("cannot release the cache file", "error", err)
	}
	return Open(ctx, options)
}

// takeDisks begins a run on memory that has been serving until now, and so is the newest copy.
// A disk that is refused is left out: no disk is better than no server.
func (s *Store) takeDisks(origin cache.Start) {
	o := &s.options
	if err := o.retryWhileInUse(context.Background(), func() error { return s.disks.openFlash(o, s.cache.Size()) }); err != nil {
		o.Cache.Log.Error("running without flash", "error", err)
	}
	if err := o.retryWhileInUse(context.Background(), func() error { return s.disks.openDir(o) }); err != nil {
		o.Cache.Log.Error("running without the persist folder", "error", err)
	}
	memory := &copyInfo{label: origin.Previous.Label, usable: true, lastUsed: s.cache.File().Superblock().Started}
	found := findCopies(o, memory, s.disks.dir, s.disks.inside)
	found.prefer(found.of(nil))
	_ = s.begin(found, found.nextLabel(s.disks.save()), origin, false) // A server logs its failures.
}

// Standby is a successor that is ready to take over, while the old server still serves.
type Standby struct {
	options Options
	cache   *cache.Standby
}

// OpenStandby refuses what Open would refuse, apart from the old server's locks. It changes no item.
func OpenStandby(options Options) (*Standby, error) {
	o := options.withDefaults()
	standby, err := cache.OpenStandby(o.engineConfig())
	if err != nil {
		return nil, err
	}
	file := standby.File()
	err = o.checkMemory(o.Cache.Size, file)
	if err == nil && len(o.Flash.Files) > 0 {
		err = flash.Check(o.flashOptions(cmp.Or(o.Cache.Size, file.Size())))
	}
	for i := 0; err == nil && i < len(o.Flash.Files); i++ {
		err = o.checkFlashOwner(o.Flash.Files[i].Path)
	}
	if err == nil && o.PersistDir != "" {
		err = o.checkDir(file.Label().Cache)
	}
	if err != nil {
		return nil, errors.Join(err, standby.Abandon())
	}
	if record := readRecord(o.FS, o.StateDir, o.name()); !record.damaged && (record.exists || o.PersistDir != "" || len(o.Flash.Files) > 0) {
		_ = record.write(record.record) // If its disk has stalled, this waits, and not the clients.
	}
	return &Standby{o, standby}, nil
}

func (o *Options) checkFlashOwner(path string) error {
	save, err := OpenSave(o.FS, path, folder.Options{ReadOnly: true, Unlocked: true})
	if err != nil {
		return nil // The file is new, or its disk fails: it has no owner to ask.
	}
	defer save.Close()
	return o.checkOwner(save.Folder)
}

// checkDir creates the persist folder if need be.
func (o *Options) checkDir(id uint64) error {
	f, err := folder.Open(o.FS, o.PersistDir, folder.Options{Create: true})
	if err == nil {
		return errors.Join(o.checkOwner(f), f.Close())
	}
	if !errors.Is(err, disk.ErrLocked) {
		return err
	}
	f, peekErr := folder.Open(o.FS, o.PersistDir, folder.Options{ReadOnly: true, Unlocked: true})
	if peekErr != nil {
		return peekErr
	}
	defer f.Close()
	if link := persist.ReadLink(o.Cache.Path); link.Path == o.PersistDir || f.Manifest().Cache == cmp.Or(id, link.Label().Cache) && f.Manifest().Cache != 0 {
		return nil // The old server has it.
	}
	return err
}

// Abandon gives the takeover up.
func (s *Standby) Abandon() error { return s.cache.Abandon() }

// Inherit opens the store, given what the old server's HandOver returned.
func (s *Standby) Inherit(lock *os.File) (*Store, error) {
	c, err := s.cache.Inherit(lock)
	if err != nil {
		return nil, err
	}
	store := &Store{options: s.options, cache: c}
	store.takeDisks(c.Start())
	return store, nil
}
