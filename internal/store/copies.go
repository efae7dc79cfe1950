package store

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/disk"
	"github.com/warmcached/warmcached/internal/disk/persist"
	"github.com/warmcached/warmcached/internal/disk/persist/folder"
	"github.com/warmcached/warmcached/mmapstore"
)

// cacheCopy is a copy of the cache that a start has found.
type cacheCopy struct {
	copyInfo
	verdict verdict
	path    string
	given   bool           // the options name it for use
	save    *folder.Folder // nil for a memory file
}

// copies is every copy of a cache that is in reach of a start, and what points to them.
type copies struct {
	options *Options
	link    persist.Link
	record  *recordFile
	aliases []*recordFile // the records under the cache's other names

	all []*cacheCopy // in the order of preference: the memory file, the folder, the flash file, the rest
}

// findCopies gathers the labels, and gives each copy its verdict. It changes nothing. Memory
// describes the run's memory file, and is nil for an ephemeral run.
func findCopies(o *Options, memory *copyInfo, given ...*folder.Folder) *copies {
	c := &copies{options: o, link: persist.ReadLink(o.Cache.Path), record: readRecord(o.FS, o.StateDir, o.name())}
	if memory != nil {
		c.add(&cacheCopy{copyInfo: *memory, path: o.name(), given: true})
	} else {
		c.addMemoryFile(o.name(), 0)
	}
	aliasSaves := c.addAliases()
	given = slices.DeleteFunc(given, func(save *folder.Folder) bool { return save == nil })
	for _, save := range given {
		usable := persist.Judge(save, o.Cache.Clock(), o.Cache.MaxDowntime).HasItems() && !c.record.damaged
		c.addSave(save, true).usable = usable
	}
	c.addOtherSave(o.UnusedDir, true)
	c.addOtherSave(c.link.Path, false)
	c.addOtherSave(c.record.path, false)
	for _, path := range aliasSaves {
		c.addOtherSave(path, false)
	}
	for _, save := range given {
		notes := save.Notes()
		c.addOtherSave(notes.SavedAt, false)
		if o.Role != Tool && notes.Path == save.Path() {
			c.addMemoryFile(notes.MemoryFile, save.Manifest().Cache)
		}
	}

	var infos []copyInfo
	for _, found := range c.all {
		infos = append(infos, found.copyInfo)
	}
	for i, v := range newest(infos, c.retired()) {
		c.all[i].verdict = v
	}
	return c
}

// addAliases adds the memory files and records of the cache's other names. It returns the paths
// of the saves that they point to.
func (c *copies) addAliases() (saves []string) {
	o := c.options
	for _, path := range slices.DeleteFunc(o.aliases(), hasWriter) {
		c.addMemoryFile(path, 0)
		record := readRecord(o.FS, o.StateDir, path)
		c.aliases, c.record.damaged = append(c.aliases, record), c.record.damaged || record.damaged
		saves = append(saves, persist.ReadLink(path).Path, record.path)
	}
	return saves
}

// retired returns the ids that any of the cache's records speaks against.
func (c *copies) retired() []uint64 {
	ids := c.record.retired
	for _, alias := range c.aliases {
		ids = slices.Concat(ids, alias.retired)
	}
	return ids
}

// describeMemory returns what a memory file says of itself.
func describeMemory(o *Options, file *mmapstore.File) *copyInfo {
	start := cache.Judge(file, o.Cache.Clock(), o.Cache.MaxDowntime)
	if start.Kind == cache.StartNew {
		return new(copyInfo)
	}
	return &copyInfo{label: file.Label(), usable: start.HasItems(), lastUsed: start.Previous.Started}
}

func (c *copies) add(found *cacheCopy) *cacheCopy {
	if !found.isSave && found.label == (mmapstore.Label{}) && found.lastUsed != 0 { // Version 0.2.0 has the label in the link.
		found.label = persist.ReadLink(found.path).Label()
	}
	c.all = append(c.all, found)
	return found
}

func (c *copies) has(path string) bool {
	return slices.ContainsFunc(c.all, func(found *cacheCopy) bool { return canonical(found.path) == canonical(path) })
}

// addMemoryFile adds a memory file that the run does not use, if it is of a cache with the given
// id. Zero is any.
func (c *copies) addMemoryFile(path string, id uint64) {
	if path == "" || c.has(path) {
		return
	}
	file, err := mmapstore.Open(path, mmapstore.Options{ReadOnly: true, Unlocked: true, BootID: c.options.Cache.BootID})
	if err != nil {
		return
	}
	defer file.Abandon() //nolint:errcheck // Nothing was written.
	info := describeMemory(c.options, file)
	info.usable = false
	if id == 0 || info.label.Cache == id || info.label.Cache == 0 {
		c.add(&cacheCopy{copyInfo: *info, path: path})
	}
}

func (c *copies) addSave(save *folder.Folder, given bool) *cacheCopy {
	m := save.Manifest()
	return c.add(&cacheCopy{copyInfo: copyInfo{isSave: true, label: m.Label, lastUsed: m.Served}, path: save.Path(), given: given, save: save})
}

// addOtherSave adds a save that the run does not use, unless it has become another cache's.
// Named says that the options have its path, and not only a note of an earlier run.
func (c *copies) addOtherSave(path string, named bool) {
	if path == "" || c.has(path) {
		return
	}
	save, err := OpenSave(c.options.FS, path, folder.Options{ReadOnly: true, Unlocked: true})
	if err != nil { // It is gone, or its disk is away. Only the record can speak against it.
		return
	}
	defer save.Close()
	notes, id := save.Notes(), save.Manifest().Cache
	known := id == c.record.cache || id == c.link.Label().Cache
	if id != 0 && (c.options.owns(notes) || notes.MemoryFile == "" && known || named && c.options.checkOwner(save.Folder) == nil) {
		c.addSave(save.Folder, false)
	}
}

// chosen returns the copy to start from, or nil.
func (c *copies) chosen() *cacheCopy {
	return c.find(func(found *cacheCopy) bool { return found.verdict == chosen })
}

// prefer makes a copy the chosen one, whatever the labels say.
func (c *copies) prefer(winner *cacheCopy) {
	if found := c.chosen(); found != nil {
		found.verdict = equal
	}
	winner.verdict = chosen
}

func (c *copies) find(matches func(*cacheCopy) bool) *cacheCopy {
	if i := slices.IndexFunc(c.all, matches); i >= 0 {
		return c.all[i]
	}
	return nil
}

// of returns the copy in a folder that the run was given, or for nil its memory file.
func (c *copies) of(save *folder.Folder) *cacheCopy {
	return c.find(func(found *cacheCopy) bool { return found.save == save && found.given })
}

// nextLabel returns the label of a run that saves in a folder, which may be nil. The run keeps
// the cache's id only if it goes on with the same save. A new id sets it apart from every copy
// that it leaves behind.
func (c *copies) nextLabel(save *folder.Folder) mmapstore.Label {
	label := mmapstore.Label{Cache: folder.NewID(), RunID: folder.NewID()}
	for _, found := range c.all {
		label.Run = max(label.Run, found.label.Run)
	}
	label.Run++
	if save == nil {
		return label
	}
	id, source := save.Manifest().Cache, c.chosen()
	if id != 0 && !slices.Contains(c.retired(), id) && !c.record.damaged && (source == nil || source.isSave || source.label.Cache == id) {
		label.Cache = id
	}
	return label
}

// owns reports whether a save's notes name this server: its memory file, or its clients.
func (o *Options) owns(notes folder.Notes) bool {
	return notes.MemoryFile != "" && notes.MemoryFile == o.name() || sameClients(notes.Listener, o.Listener)
}

// checkOwner refuses a save that another server has stopped on, and will come back to.
func (o *Options) checkOwner(save *folder.Folder) error {
	notes := save.Notes()
	if notes.MemoryFile == "" || notes.Path != save.Path() || o.Cache.Path == "" || o.owns(notes) {
		return nil
	}
	file, err := mmapstore.Open(notes.MemoryFile, mmapstore.Options{ReadOnly: true, Unlocked: true})
	if err == nil {
		id := file.Label().Cache
		_ = file.Abandon() // Nothing was written.
		if id != 0 && id != save.Manifest().Cache {
			return nil // That server has moved on to another save, or to none.
		}
	} else if !errors.Is(err, fs.ErrPermission) {
		return nil
	}
	return &OwnedError{Save: save.Path(), MemoryFile: notes.MemoryFile}
}

// OwnedError says that a save belongs to another cache. It matches [disk.ErrLocked].
type OwnedError struct{ Save, MemoryFile string }

func (e *OwnedError) Error() string {
	return fmt.Sprintf("the save in %q belongs to the cache in %q: give each cache its own --persist folder and flash file, "+
		"or remove that cache file if it is no longer used", e.Save, e.MemoryFile)
}

// Unwrap returns [disk.ErrLocked].
func (e *OwnedError) Unwrap() error { return disk.ErrLocked }
