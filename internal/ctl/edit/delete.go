package edit

import (
	"bytes"
	"context"
	"errors"
	"math/rand/v2"
	"slices"

	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/ctl/inspect"
	"github.com/warmcached/warmcached/internal/ctl/staged"
	"github.com/warmcached/warmcached/internal/store"
)

// Selection is the items to delete: those with the keys, and those that the filter matches.
type Selection struct {
	Keys   [][]byte
	List   *staged.KeyList   // more keys, or nil
	Filter inspect.KeyFilter // the zero value matches nothing here
}

// EachKey shows the keys that are named, from the first each time.
func (s Selection) EachKey(visit func(key []byte)) error {
	for _, key := range s.Keys {
		visit(key)
	}
	if s.List == nil {
		return nil
	}
	if err := s.List.Rewind(); err != nil {
		return err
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

// match shows the keys of a source's live items that the selection has.
func (s Selection) match(source inspect.Source, show func(key []byte)) (Deleted, error) {
	d, seed, named := newDeleted(s), rand.Uint64(), map[hash.Hash]bool{}
	err := s.EachKey(func(key []byte) {
		named[hash.Sum(seed, key)] = true
		d.MissingKeys++
	})
	if err == nil {
		err = source.Usable()
	}
	if err != nil {
		return d, err
	}
	for it := range source.Entries(inspect.AnyOrder) {
		key := it.Key()
		isNamed := named[hash.Sum(seed, key)]
		if it.Expired() || !isNamed && (s.Filter.IsZero() || !s.Filter.Matches(key)) {
			continue
		}
		if isNamed {
			d.MissingKeys--
		}
		d.add(key)
		show(key)
	}
	return d, nil
}

// PreviewDelete shows the keys that Delete would remove, and changes nothing.
func (e Editor) PreviewDelete(s Selection, show func(key []byte)) (d Deleted, err error) {
	location, err := e.find(Layout{})
	if err != nil {
		return d, err
	}
	err = inspect.ReadSource(location.Newest, e.inspectOptions(), func(source inspect.Source) (err error) {
		d, err = s.match(source, show)
		return err
	})
	d.DryRun = true
	return d, err
}

// Delete removes the selected items. It finds them as PreviewDelete does, so the two agree.
func (e Editor) Delete(s Selection) (d Deleted, err error) {
	location, err := e.find(Layout{})
	if err != nil {
		return d, err
	}
	locked, err := store.Lock(context.Background(), location.Options)
	if err != nil {
		return d, err
	}
	var keys []hash.Hash
	add := func(key []byte) { keys = append(keys, locked.Hash(key)) }
	options := e.inspectOptions()
	options.Held = true
	err = inspect.ReadSource(locked.Newest(), options, func(source inspect.Source) (err error) {
		d, err = s.match(source, add)
		return err
	})
	if err == nil && d.MissingKeys > 0 { // They may be in a block of the save that cannot be read today.
		err = s.EachKey(add)
	}
	if err != nil {
		return d, errors.Join(err, locked.Release())
	}
	return d, locked.Delete(context.Background(), keys)
}
