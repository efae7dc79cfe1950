package edit

import (
	"fmt"

	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/ctl/inspect"
	"github.com/warmcached/warmcached/internal/disk"
	"github.com/warmcached/warmcached/internal/disk/persist"
	"github.com/warmcached/warmcached/internal/disk/persist/folder"
)

// deleteFromFolder is Delete for a persist folder.
func (e Editor) deleteFromFolder(s Selection) (d Deleted, err error) {
	f, err := folder.Open(disk.OS{}, e.Path, folder.Options{})
	if err != nil {
		return d, err
	}
	defer f.Close()
	var keys []hash.Hash
	add := func(key []byte) { keys = append(keys, hash.Sum(f.Manifest().Seed, key)) }
	err = inspect.ReadOpenFolder(f, inspect.Options{Now: e.Clock(), Progress: e.Progress}, func(source *inspect.Folder) error {
		if err := source.Usable(); err != nil {
			return err
		}
		d, err = s.Preview(source, add)
		return err
	})
	if err == nil && d.MissingKeys > 0 { // They may be in the memory file, or in a block that cannot be read today.
		err = s.eachKey(add)
	}
	if err == nil && len(keys) > 0 {
		err = persist.Delete(f, keys)
	}
	d.DryRun = false
	return d, err
}

// bypassFolder precedes a change to the items of a cache file whose lock is held. What a
// server saved from that file would bring the old values back after a reboot.
func (e Editor) bypassFolder() error {
	dir, err := persist.Bypass(disk.OS{}, e.Path)
	if dir != "" && e.Note != nil {
		e.Note(fmt.Sprintf("the cache saved in %s is removed, since it would be outdated: the next stop of the server saves it anew", dir))
	}
	return err
}
