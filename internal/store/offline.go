package store

import (
	"context"
	"errors"

	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/cache/tier"
	"github.com/warmcached/warmcached/internal/disk/persist"
	"github.com/warmcached/warmcached/internal/disk/persist/folder"
)

// Newest returns the path of the copy that the run starts from, or "" if there is none.
func (l *Locked) Newest() string {
	if source := l.copies.chosen(); source != nil {
		return source.path
	}
	return ""
}

// Hash returns the hash by which the newest copy knows a key.
func (l *Locked) Hash(key []byte) hash.Hash {
	if source := l.copies.chosen(); source != nil && source.isSave {
		return hash.Sum(source.save.Manifest().Seed, key)
	}
	return hash.Sum(l.memory.Superblock().Seed, key)
}

// Delete is a whole run that removes some keys from every copy. It needs a newest copy, and does
// not load that if it is a save.
func (l *Locked) Delete(ctx context.Context, keys []hash.Hash) error {
	if source := l.copies.chosen(); source.isSave {
		label, notes := l.copies.nextLabel(source.save), source.save.Notes()
		notes.Path = source.path
		err := l.copies.outdateOthers(label, notes)
		if err == nil {
			err = persist.Delete(source.save, keys, label)
		}
		return errors.Join(err, l.Release())
	}
	s, err := l.Open(ctx)
	if err != nil {
		return err
	}
	_ = s.WaitLoaded(context.Background()) // A kill may have left a load unfinished.
	s.cache.Verify()                       // Keys are found through the index, so that must be whole.
	s.cache.NewTransfer().RemoveKeys(keys)
	return s.Close()
}

// Unpack loads a save into a new memory file that belongs to no cache, and leaves the save as it
// is. The file's path must not exist, or be empty.
func Unpack(ctx context.Context, save *Save, config cache.Config) (folder.Report, error) {
	m := save.Manifest()
	config.Size, config.MaxValueLen, config.Seed = m.CacheSize, int(m.MaxValueLen), m.Seed
	config.Carried, config.Offline = persist.Carried(m), true
	c, err := cache.Open(config)
	if err != nil {
		return folder.Report{}, err
	}
	c.Backdate(m.ServedAt())
	tier.WriteFiles(c.File(), save.FlashFiles)
	var report folder.Report
	if !m.FlushAt.Reached(c.File().Superblock().Clock) {
		report, err = persist.Load(ctx, c, save.Folder)
	}
	return report, errors.Join(err, c.Close())
}
