package store

import (
	"slices"
	"time"

	"github.com/warmcached/warmcached/internal/disk"
	"github.com/warmcached/warmcached/internal/disk/flash"
	"github.com/warmcached/warmcached/internal/disk/persist"
	"github.com/warmcached/warmcached/internal/disk/persist/folder"
	"github.com/warmcached/warmcached/mmapstore"
)

// Location is the parts of a cache, as a tool finds them from the path of any one.
type Location struct {
	// Options open the cache. They are Ephemeral if the newest copy is a save.
	Options Options
	// Newest is the path of the copy that a server would start from, or "" if there is none.
	Newest string
	// Outdated says that a later run has left the copy at the given path behind.
	Outdated bool
	// Empty says that the given path is a save with no items to load.
	Empty bool
}

// IsSave reports whether a path is a persist folder or a flash file, and so no memory file.
func IsSave(system disk.FS, path string) bool {
	_, err := system.List(path)
	return err == nil || flash.Is(system, path)
}

var peek = folder.Options{ReadOnly: true, Unlocked: true}

// Locate follows the notes from a memory file, a persist folder or a flash file to the other
// parts of its cache. It takes no lock. A part that has been copied or moved stands alone, so
// that an edit of a backup never reaches the original. Base gives the clock, the log, the state
// folder and the file system.
func Locate(path string, base Options) Location {
	base.Role = Tool
	o := base.withDefaults()
	o.Ephemeral = false
	var l Location
	if IsSave(o.FS, path) {
		l.Empty = !o.locateFromSave(path)
	} else {
		o.locateFromMemory(path, "")
	}
	memory, given := o.peekMemory(), []*folder.Folder(nil)
	if save, err := OpenSave(o.FS, o.savePath(), peek); err == nil {
		defer save.Close()
		given = append(given, save.Folder)
	}
	found := findCopies(&o, memory, given...)
	source := found.chosen()
	if source != nil {
		l.Newest = source.path
	}
	named := found.find(func(c *cacheCopy) bool { return canonical(c.path) == canonical(path) })
	l.Outdated = named != nil && (named.verdict == superseded || named.verdict == retired)
	if source != nil && source.isSave || source == nil && o.savePath() != "" && IsSave(o.FS, path) {
		o.Ephemeral = true
	}
	// A save that is the only copy must stay current while a tool works on it. Inside a flash
	// file, a second base would displace values.
	if o.Ephemeral && o.PersistDir != "" {
		o.Save.Checkpoint = 24 * time.Hour
	}
	l.Options = o
	return l
}

func (o *Options) savePath() string {
	if o.PersistDir != "" || len(o.Flash.Files) == 0 {
		return o.PersistDir
	}
	return o.Flash.Files[0].Path
}

// peekMemory returns nil if there is no memory file to read.
func (o *Options) peekMemory() *copyInfo {
	file, err := mmapstore.Open(o.Cache.Path, mmapstore.Options{ReadOnly: true, Unlocked: true, BootID: o.Cache.BootID})
	if err != nil {
		return nil
	}
	defer file.Abandon() //nolint:errcheck // Nothing was written.
	return describeMemory(o, file)
}

// locateFromSave reports whether the save at the path has items to load.
func (o *Options) locateFromSave(path string) (hasItems bool) {
	save, err := OpenSave(o.FS, path, peek)
	if err != nil { // It is empty, or opening it in earnest will say what is wrong.
		o.useSave(path, nil)
		return false
	}
	defer save.Close()
	if canonical(save.Notes().Path) == canonical(path) {
		o.followNotes(save)
	} else {
		o.useSave(path, nil)
	}
	return save.Manifest().State.Current()
}

func (o *Options) followNotes(save *Save) {
	notes := save.Notes()
	o.Cache.Path = notes.MemoryFile
	if memory := o.peekMemory(); memory != nil && memory.usable {
		o.locateFromMemory(notes.MemoryFile, notes.Path)
	} else if !o.followTo(notes.SavedAt, func(other *Save) bool { return other.Notes().MemoryFile == notes.MemoryFile }) {
		o.useSave(notes.Path, save)
	}
	if canonical(o.savePath()) != canonical(notes.Path) {
		o.UnusedDir = notes.Path
	}
}

// locateFromMemory also tries the save at hint, unless that is empty.
func (o *Options) locateFromMemory(path, hint string) {
	o.Cache.Path = path
	link, memory := persist.ReadLink(path), o.peekMemory()
	if memory == nil {
		return
	}
	id := memory.label.Cache
	if id == 0 && memory.lastUsed != 0 {
		id = link.Label().Cache
	}
	goesWithMemory := func(save *Save) bool {
		owner := save.Notes().MemoryFile
		return id != 0 && save.Manifest().Cache == id && (owner == "" || owner == o.name())
	}
	for _, candidate := range []string{link.Path, readRecord(o.FS, o.StateDir, o.name()).path, hint} {
		if o.followTo(candidate, goesWithMemory) {
			return
		}
	}
}

// followTo uses the save at a path if there is one that passes a test.
func (o *Options) followTo(path string, passes func(*Save) bool) bool {
	save, err := OpenSave(o.FS, path, peek)
	if err != nil {
		return false
	}
	defer save.Close()
	if !passes(save) {
		return false
	}
	o.useSave(path, save)
	return true
}

// useSave sets the options for a save. Save is nil for one that stands alone.
func (o *Options) useSave(path string, save *Save) {
	var noted []flash.File
	if save != nil {
		o.Listener, noted = save.Notes().Listener, save.FlashFiles
	}
	if !flash.Is(o.FS, path) {
		o.PersistDir, o.Flash.Files = absolute(path), noted
		return
	}
	o.Flash.Files = append([]flash.File{{Path: absolute(path)}}, slices.DeleteFunc(noted, func(f flash.File) bool { return f.Path == absolute(path) })...)
	for i := range o.Flash.Files {
		o.Flash.Files[i].Size = 0 // Each keeps the size that it has.
	}
}
