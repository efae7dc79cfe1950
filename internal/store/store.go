// Package store opens, closes and hands over a cache together with its disks. The server, the
// library and warmctl all go through it.
//
// A cache can have three copies: its memory file, a save in a persist folder, and a save in a
// flash file. A run is one use of the cache that may change it. Every run takes these steps:
//
//  1. Lock the memory file, then the flash files, then the folder (lock.go).
//  2. Read the label of every copy in reach (copies.go), and the record in the state folder
//     (record.go). Choose the newest copy, or none (newest.go).
//  3. Open the engine. Empty the memory file if it was not chosen (open.go).
//  4. Mark every other copy as outdated, and update the record (outdate.go).
//  5. Start the saver, which loads the save if that was chosen, and keeps it true from then on.
//
// No change is answered before step 5. So a flag that is forgotten, or a disk that comes late,
// can cost a start its items, but cannot bring an old value back.
package store

import (
	"context"
	"errors"
	"sync"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/disk/persist"
)

// Store is an open cache with its disks. One goroutine at a time may call the methods that save,
// close or hand over. The others are safe for concurrent use, but not during HandOver or TakeBack.
type Store struct {
	options Options
	cache   *cache.Cache
	disks   disks
	saver   *persist.Saver // nil if nothing is saved
	origin  cache.Start
	toLoad  int64
	noFile  error

	pausing  sync.Mutex // held while the background work stops, which can wait for a disk
	released bool       // guarded by pausing
	saved    bool
	unmark   func() // nil until the stop begins
}

// Cache returns the engine, whose workers run the commands.
func (s *Store) Cache() *cache.Cache { return s.cache }

// Saver returns what keeps the cache on disk, or nil if nothing is saved.
func (s *Store) Saver() *persist.Saver { return s.saver }

// Gate returns the gate that answers must pass, or nil if nothing is saved.
func (s *Store) Gate() *persist.Gate {
	if s.saver == nil {
		return nil
	}
	return s.saver.Gate()
}

// HasFlash reports whether values can be on flash.
func (s *Store) HasFlash() bool { return s.disks.flash != nil }

// Origin says how the cache came by its items. It can turn cold early in a load.
func (s *Store) Origin() cache.Start {
	if s.saver == nil {
		return s.origin
	}
	return s.saver.Origin()
}

// ItemsAtStart returns how many items the memory had at the start, or else how many the save has
// that is being loaded.
func (s *Store) ItemsAtStart() int64 {
	if s.toLoad > 0 {
		return s.toLoad
	}
	return s.cache.Inherited()
}

// WhyNoFile returns why the run does without its default memory file, or nil.
func (s *Store) WhyNoFile() error { return s.noFile }

// WaitLoaded returns when the load is over, or with the error of ctx.
func (s *Store) WaitLoaded(ctx context.Context) error {
	if s.saver == nil {
		return nil
	}
	return s.saver.WaitLoaded(ctx)
}

// BeginStop writes most of the save while commands still run. Close must follow.
func (s *Store) BeginStop() {
	if s.unmark == nil && s.options.Role == Server && s.options.Cache.Path != "" {
		s.unmark = markStopping(s.options.Cache.Path)
	}
	if s.saver != nil {
		s.saver.Save()
	}
}

// FinishSave completes the save, once no command can run any more. After an error the save has
// a part of the cache or none, but nothing outdated.
func (s *Store) FinishSave() error {
	s.pause()
	if s.saver == nil || s.saved {
		return nil
	}
	s.saved = true
	return s.saver.Close()
}

// Close does what BeginStop and FinishSave have not, and releases everything. No command may be running.
func (s *Store) Close() error {
	return errors.Join(s.FinishSave(), s.release(s.cache.Close))
}

// Release is Close without a save.
func (s *Store) Release() error { return s.release(s.cache.Close) }

// Abandon releases everything as it is, as a kill would. No command may be running.
func (s *Store) Abandon() error { return s.release(s.cache.Abandon) }

func (s *Store) release(closeCache func() error) error {
	s.pausing.Lock()
	defer s.pausing.Unlock()
	s.released = true
	s.cache.Pause()
	err := errors.Join(s.releaseDisks(), closeCache())
	if s.unmark != nil {
		s.unmark()
	}
	return err
}

func (s *Store) releaseDisks() (err error) {
	if s.saver != nil {
		err = s.saver.Abandon()
	}
	if s.disks.flash != nil {
		s.cache.Flash.Attach(nil)
	}
	return errors.Join(err, s.disks.close())
}

func (s *Store) pause() {
	s.pausing.Lock()
	defer s.pausing.Unlock()
	s.cache.Pause()
}
