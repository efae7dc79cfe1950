package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"

	"github.com/warmcached/warmcached/internal/disk"
	"github.com/warmcached/warmcached/internal/disk/persist"
	"github.com/warmcached/warmcached/internal/disk/persist/folder"
	"github.com/warmcached/warmcached/mmapstore"
)

// outdateOthers sees to it that no later start uses a copy which this run will not keep up to
// date. It must precede the run's first change. Notes are those of the run's own save, whose
// path is empty if it has none.
//
// Each copy in reach is marked itself. The record covers the save that is not in reach, and
// either of the two is enough.
func (c *copies) outdateOthers(run mmapstore.Label, notes folder.Notes) error {
	o, log := c.options, c.options.Cache.Log
	lastPath, lastID := c.record.path, c.record.cache
	if c.link.Path != "" && lastPath == "" {
		lastPath, lastID = c.link.Path, c.link.Label().Cache
	}
	var recordErr error
	if c.record.exists || o.Role != Tool && o.Cache.Path != "" {
		recordErr = c.record.update(c.record.follow(notes.Path, run.Cache))
	}
	for _, alias := range c.aliases {
		if lastPath == "" {
			lastPath, lastID = alias.path, alias.cache
		}
		switch {
		case alias.cache != run.Cache:
			recordErr = errors.Join(recordErr, alias.update(alias.follow("", 0)))
		case recordErr == nil: // The run's own record has that save now.
			recordErr = alias.update(record{retired: alias.retired})
		}
	}
	if recordErr != nil {
		log.Warn("there is no state folder to write to, so a later start that lacks this one's disks could leave an outdated save unnoticed: "+
			"set STATE_DIRECTORY", "error", recordErr)
	}

	var failures error
	for _, found := range c.all {
		var err error
		switch {
		case found.given && (!found.isSave || found.path == notes.Path):
		case found.isSave:
			err = c.outdateSave(found, run, notes)
		case o.Role != Tool:
			err = c.removeMemoryFile(found.path)
		}
		if err != nil && !slices.Contains(c.retired(), found.label.Cache) {
			failures = errors.Join(failures, err)
		}
	}

	switch kept := c.find(func(found *cacheCopy) bool { return found.given && found.isSave && found.label.Cache == lastID }); {
	case lastPath == "" || kept != nil || o.Role == Tool && !c.has(lastPath):
	case o.Role == Tool:
		log.Warn("the save is removed, since it would be outdated: the next stop of the server saves the cache anew", "save", lastPath)
	case lastPath == notes.Path:
		log.Warn("the last run's save is not in its place, so it is outdated from now on: if its disk was mounted late, start the server after that", "save", lastPath)
	default:
		log.Warn("running without --persist or -o ext_path for the last run's save, so that is outdated from now on", "save", lastPath)
	}
	// The link is the only note of a save that was out of reach, if there is no record.
	if notes.Path == "" && c.link.Path != "" && failures == nil && (c.has(c.link.Path) || c.record.exists) {
		failures = persist.RemoveLink(o.Cache.Path)
	}
	return failures
}

// outdateSave marks a save as outdated, removes its items, and notes where the cache is now.
func (c *copies) outdateSave(found *cacheCopy, run mmapstore.Label, notes folder.Notes) error {
	save := found.save
	notes.SavedAt, notes.Path = notes.Path, found.path
	if old := save.Notes(); save.Manifest().State == folder.Bypassed && !save.MayBeLoaded() &&
		old.SavedAt == notes.SavedAt && old.MemoryFile == notes.MemoryFile {
		return nil
	}
	wasCurrent := save.MayBeLoaded()
	if !found.given {
		opened, err := openDespiteReaders(c.options.FS, found.path)
		if errors.Is(err, disk.ErrLocked) || err != nil && !wasCurrent {
			return nil
		}
		if err != nil {
			return unmarked(found.path, err)
		}
		defer opened.Close()
		save = opened.Folder
	}
	m := save.Manifest()
	m.State, m.Items, m.Journal = folder.Bypassed, folder.Head{}, folder.JournalHead{}
	if m.Cache != run.Cache && m.Cache != 0 { // So that it outdates a memory file of that cache too.
		m.Run, m.RunID = run.Run, run.RunID
		// If that file is this run's, the id has no more use. Version 0.2.0 would go on with it
		// after a rollback, and the record would then speak against all that it has stored.
		if memory := c.of(nil); memory != nil && (memory.label.Cache == m.Cache || save.Notes().MemoryFile == c.options.name()) {
			m.Cache = folder.NewID()
		}
	}
	save.SetNotes(notes)
	err := errors.Join(save.Invalidate(m), save.Sweep(0, 0))
	if save.MayBeLoaded() {
		return unmarked(found.path, err)
	}
	return nil
}

func unmarked(path string, cause error) error {
	return fmt.Errorf("the cache saved in %q cannot be marked as outdated, so remove it before it is used again: %w", path, cause)
}

// removeMemoryFile leaves a file alone that a writer has: that is another cache's by now.
func (c *copies) removeMemoryFile(path string) error {
	file, err := mmapstore.Open(path, mmapstore.Options{ReadOnly: true, LockWait: c.options.Cache.LockWait})
	if errors.Is(err, mmapstore.ErrInUse) || errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err == nil {
		err = errors.Join(os.Remove(path), persist.RemoveLink(path), file.Abandon())
	}
	if err != nil {
		return fmt.Errorf("cache file %q is outdated from now on, so remove it before it is used again: %w", path, err)
	}
	c.options.Cache.Log.Warn("removed a cache file that this run does not use, since it would be outdated", "file", path)
	return nil
}
