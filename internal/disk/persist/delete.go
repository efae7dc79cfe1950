package persist

import (
	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/disk/persist/folder"
	"github.com/warmcached/warmcached/mmapstore"
)

// Delete removes keys from a folder that no server is using, without loading it.
func Delete(f *folder.Folder, keys []hash.Hash, run mmapstore.Label) error {
	m := f.Manifest()
	items, err := f.OpenItems(m.Items)
	if err != nil {
		return err
	}
	defer items.Close()
	if err := items.NextGeneration(keys); err != nil {
		return err
	}
	m.Items, err = items.Commit()
	if err != nil {
		return err
	}
	m.Label = run
	return f.Commit(m)
}
