package edit

import (
	"bytes"
	"errors"
	"io"
	"slices"

	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/staged"
	"github.com/warmcached/warmcached/mmapstore"
)

// Deleted is the outcome of a deletion.
type Deleted struct {
	DeletedItems int64 `json:"deleted_items"`
	MissingKeys  int64 `json:"missing_keys"`
}

// Delete removes the items that have one of the keys, or one of the prefixes. There
// are more keys in list, unless that is nil.
func (e Editor) Delete(keys [][]byte, list *staged.Scratch, prefixes [][]byte) (d Deleted, err error) {
	file, err := mmapstore.Open(e.Path, mmapstore.Options{})
	if err != nil {
		return d, err
	}
	if err := errors.Join(e.checkEditable(file, Layout{}), file.Abandon()); err != nil {
		return d, err
	}
	err = e.use(e.Path, Layout{}, func(c *cache.Cache) error {
		w := c.NewWorker()
		w.Enter()
		defer w.Leave()
		d.DeletedItems = deleteKeys(w, keys...)
		d.MissingKeys = int64(len(keys)) - d.DeletedItems
		if list != nil {
			if err := d.deleteListed(w, list); err != nil {
				return err
			}
		}
		if len(prefixes) > 0 {
			d.DeletedItems += e.deletePrefixes(c, w, prefixes)
		}
		return nil
	})
	return d, err
}

func (d *Deleted) deleteListed(w *cache.Worker, list *staged.Scratch) error {
	for {
		key, err := list.ReadKey()
		switch {
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return err
		case deleteKeys(w, key) == 0:
			d.MissingKeys++
		default:
			d.DeletedItems++
		}
	}
}

func deleteKeys(w *cache.Worker, keys ...[]byte) (deleted int64) {
	var old cache.Item
	for _, key := range keys {
		if w.Delete(w.Key(key), &cache.DeleteOp{}, &old) == cache.OK {
			deleted++
		}
	}
	return deleted
}

func (e Editor) deletePrefixes(c *cache.Cache, w *cache.Worker, prefixes [][]byte) (deleted int64) {
	c.Verify() // The scan goes by the index, so that must be whole.
	_, shards := c.Verified()
	var doomed [][]byte
	collect := func(key []byte, _ *cache.Item) {
		if slices.ContainsFunc(prefixes, func(prefix []byte) bool { return bytes.HasPrefix(key, prefix) }) {
			doomed = append(doomed, bytes.Clone(key))
		}
	}
	for cursor := uint64(0); ; doomed = doomed[:0] {
		cursor = w.Scan(cursor, collect)
		if deleted += deleteKeys(w, doomed...); cursor == 0 {
			return deleted
		}
		e.Progress(int64(cursor), int64(shards)*hash.Slices)
	}
}
