package edit

import (
	"bytes"
	"slices"

	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/ctl/inspect"
	"github.com/warmcached/warmcached/internal/ctl/staged"
	"github.com/warmcached/warmcached/mmapstore"
)

// Selection is the items to delete: those with the keys, and those that the filter matches.
type Selection struct {
	Keys   [][]byte
	List   *staged.KeyList   // more keys, or nil
	Filter inspect.KeyFilter // the zero value matches nothing here
}

func (s Selection) eachKey(visit func(key []byte)) error {
	for _, key := range s.Keys {
		visit(key)
	}
	if s.List == nil {
		return nil
	}
	return s.List.Each(visit)
}

// Deleted is the outcome of a deletion.
type Deleted struct {
	DeletedItems int64 `json:"deleted_items"`
	MissingKeys  int64 `json:"missing_keys"`
	DryRun       bool  `json:"dry_run"`
	// UnmatchedPrefixes are those that no deleted item had.
	UnmatchedPrefixes [][]byte `json:"-"`
}

func newDeleted(s Selection) Deleted {
	return Deleted{UnmatchedPrefixes: slices.Clone(s.Filter.Prefixes)}
}

func (d *Deleted) add(key []byte) {
	d.DeletedItems++
	d.UnmatchedPrefixes = slices.DeleteFunc(d.UnmatchedPrefixes, func(prefix []byte) bool { return bytes.HasPrefix(key, prefix) })
}

// store is what a deletion needs of the place where items are kept.
type store interface {
	// remove reports false if the key had no live item.
	remove(key []byte) bool
	// eachMatch calls visit, which may remove the key, for every key that the filter matches.
	eachMatch(filter inspect.KeyFilter, visit func(key []byte))
}

func (s Selection) deleteFrom(items store) (Deleted, error) {
	d := newDeleted(s)
	err := s.eachKey(func(key []byte) {
		if items.remove(key) {
			d.add(key)
		} else {
			d.MissingKeys++
		}
	})
	if err == nil && !s.Filter.IsZero() {
		items.eachMatch(s.Filter, func(key []byte) {
			if items.remove(key) {
				d.add(key)
			}
		})
	}
	return d, err
}

// Preview shows the keys that deleting the selection from a source would remove.
// It holds the selection's own keys in memory.
func (s Selection) Preview(source inspect.Source, show func(key []byte)) (Deleted, error) {
	d, named := newDeleted(s), make(map[string]bool)
	d.DryRun = true
	err := s.eachKey(func(key []byte) {
		named[string(key)] = true
		d.MissingKeys++
	})
	if err != nil {
		return d, err
	}
	if err := source.Usable(); err != nil {
		return d, err
	}
	for it := range source.Entries(inspect.AnyOrder) {
		key := it.Key()
		if it.Expired() || !named[string(key)] && (s.Filter.IsZero() || !s.Filter.Matches(key)) {
			continue
		}
		if named[string(key)] {
			d.MissingKeys--
		}
		d.add(key)
		show(key)
	}
	return d, nil
}

// CheckEditable returns the error with which [Editor.Delete] would refuse the file.
func (e Editor) CheckEditable() error {
	if inspect.IsFolder(e.Path) {
		return inspect.ReadFolder(e.Path, inspect.Options{Now: e.Clock()}, (*inspect.Folder).Usable)
	}
	return e.examine(mmapstore.Options{ReadOnly: true}, Layout{}, nil)
}

// Delete removes the selected items.
func (e Editor) Delete(s Selection) (d Deleted, err error) {
	if inspect.IsFolder(e.Path) {
		return e.deleteFromFolder(s)
	}
	if err := e.examine(mmapstore.Options{}, Layout{}, func(*mmapstore.File) error { return e.bypassFolder() }); err != nil {
		return d, err
	}
	err = e.use(e.Path, Layout{}, func(c *cache.Cache) (err error) {
		w := c.NewWorker()
		w.Enter()
		defer w.Leave()
		d, err = s.deleteFrom(cacheStore{c, w, e.Progress})
		return err
	})
	return d, err
}

// cacheStore is the items of a cache file.
type cacheStore struct {
	cache    *cache.Cache
	worker   *cache.Worker
	progress func(done, total int64)
}

func (s cacheStore) remove(key []byte) bool {
	return s.worker.Delete(s.worker.Key(key), &cache.DeleteOp{}, new(cache.Item)) == cache.OK
}

func (s cacheStore) eachMatch(filter inspect.KeyFilter, visit func(key []byte)) {
	s.cache.Verify() // The scan goes by the index, so that must be whole.
	_, shards := s.cache.Shards.Verified()
	for cursor := uint64(0); ; {
		var matches [][]byte // A scan holds its shard's lock, so they are visited after it.
		cursor = s.worker.Scan(cursor, func(key []byte, _ *cache.Item) {
			if filter.Matches(key) {
				matches = append(matches, bytes.Clone(key))
			}
		})
		for _, key := range matches {
			visit(key)
		}
		if cursor == 0 {
			return
		}
		s.progress(int64(cursor), int64(shards)*hash.Slices)
	}
}
