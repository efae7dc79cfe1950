package edit

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/cache/counter"
	"github.com/warmcached/warmcached/internal/ctl/dump"
	"github.com/warmcached/warmcached/internal/ctl/staged"
	"github.com/warmcached/warmcached/internal/store"
	"github.com/warmcached/warmcached/mmapstore"
)

// Loaded is the outcome of loading items. Each item read was stored, expired or too large.
type Loaded struct {
	CacheBytes    int64 `json:"cache_bytes"`
	ReadItems     int64 `json:"read_items"`
	StoredItems   int64 `json:"stored_items"`
	ExpiredItems  int64 `json:"expired_items"`
	TooLargeItems int64 `json:"too_large_items"`
	EvictedItems  int64 `json:"evicted_items"` // to make room for later ones
	Items         int64 `json:"items"`         // in the cache afterwards
	AgeSeconds    int64 `json:"age_seconds"`   // of the items that were read; zero if unknown
}

// Source opens a stream of items. It is called once the target is known to be usable.
type Source func() (dump.Reader, error)

// Load stores a stream's items in the cache, which it creates if there is none.
// A stream that fails, at whatever point, leaves the path as it was.
func (e Editor) Load(source Source, layout Layout) (Loaded, error) {
	if e.isSave() {
		return e.loadExisting(source, layout)
	}
	target, err := mmapstore.Open(e.Path, mmapstore.Options{})
	var loaded Loaded
	switch {
	case errors.Is(err, fs.ErrNotExist):
		loaded, err = e.loadNew(source, layout, e.addForFolderOwner)
	case err != nil:
	case target.Status().Condition == mmapstore.Blank: // It stays locked, so that no server takes it meanwhile.
		loaded, err = e.loadNew(source, layout, e.replaceKeepingOwner)
		err = errors.Join(err, target.Abandon())
	default:
		_ = target.Abandon() // Nothing was written.
		return e.loadExisting(source, layout)
	}
	if err != nil {
		return loaded, err
	}
	// A run under the new file's own name outdates what an earlier cache of that name has saved.
	err = use(e.locate().Options, Layout{}, func(*store.Store) error { return nil })
	if errors.Is(err, mmapstore.ErrInUse) { // A server has begun one already.
		err = nil
	}
	return loaded, err
}

// loadExisting adds the items to a cache, or to a save that holds none.
func (e Editor) loadExisting(source Source, layout Layout) (Loaded, error) {
	location := e.locate()
	empty := location.Newest == "" && e.isSave()
	var err error
	if empty {
		err = checkOpens(location.Options)
	} else {
		location, err = e.find(layout)
	}
	if err != nil {
		return Loaded{}, err
	}
	scratch, err := copyToScratch(source)
	if err != nil {
		return Loaded{}, err
	}
	defer scratch.Close()
	items, err := dump.NewReader(scratch)
	if err == nil && empty {
		layout = layout.orThatOf(items.Header())
		err = layout.check(Layout{})
	}
	if err != nil {
		return Loaded{}, err
	}
	return e.store(location.Options, layout, items)
}

func checkOpens(options store.Options) error {
	locked, err := store.Lock(context.Background(), options)
	if err != nil {
		return err
	}
	return locked.Release()
}

// loadNew builds the cache beside its path.
func (e Editor) loadNew(source Source, layout Layout, commit func(*staged.File) error) (Loaded, error) {
	file, err := staged.Create(e.Path)
	if err != nil {
		return Loaded{}, err
	}
	defer file.Discard()
	items, err := source()
	if err != nil {
		return Loaded{}, err
	}
	layout = layout.orThatOf(items.Header())
	if err := layout.check(Layout{}); err != nil {
		return Loaded{}, err
	}
	loaded, err := e.store(store.Options{Role: store.Tool, Cache: cache.Config{Path: file.Name(), Clock: e.Clock}}, layout, items)
	if err == nil {
		err = commit(file)
	}
	return loaded, file.Explain(err)
}

// addForFolderOwner takes a cache that root makes in a service's folder to be for
// that service.
func (e Editor) addForFolderOwner(file *staged.File) error {
	if folder, err := os.Stat(filepath.Dir(e.Path)); err == nil {
		_ = giveTo(file.File, folder) // Not every filesystem has owners.
	}
	return file.Add()
}

func (e Editor) replaceKeepingOwner(file *staged.File) error {
	before, err := os.Stat(e.Path)
	if err == nil {
		err = giveTo(file.File, before)
	}
	if err != nil {
		return err
	}
	return file.Replace()
}

// orThatOf fills in what the user left open from the cache that the items come from.
func (l Layout) orThatOf(h dump.Header) Layout {
	const megabyte = 1 << 20
	size := cmp.Or(h.CacheBytes, cache.DefaultSize) / megabyte * megabyte
	l.CacheBytes = cmp.Or(l.CacheBytes, min(max(size, mmapstore.MinSize), mmapstore.MaxSize))
	limit := cmp.Or(int64(h.MaxItemBytes), cache.DefaultMaxValueLen)
	l.MaxItemBytes = cmp.Or(l.MaxItemBytes, int(min(limit, l.CacheBytes/2, dump.MaxValueLen)))
	return l
}

// copyToScratch reads a source to its end, and returns a dump of it. A cache that
// exists is changed in place, which keeps all else about it; so the source must
// have no way left to fail.
func copyToScratch(source Source) (*staged.Scratch, error) {
	items, err := source()
	if err != nil {
		return nil, err
	}
	scratch, err := staged.NewScratch()
	if err != nil {
		return nil, err
	}
	w, err := dump.NewWriter(scratch, items.Header())
	if err == nil {
		err = dump.Each(items, w.Write)
	}
	if err == nil {
		err = w.Close()
	}
	if err == nil {
		err = scratch.Rewind()
	}
	if err != nil {
		scratch.Close()
		return nil, err
	}
	return scratch, nil
}

func (e Editor) store(options store.Options, layout Layout, items dump.Reader) (l Loaded, err error) {
	err = use(options, layout, func(s *store.Store) error {
		c := s.Cache()
		current := e.Clock()
		if made := items.Header().CreatedAt; made > 0 && made < current.Unix() {
			l.AgeSeconds, current = current.Unix()-made, time.Unix(made, 0)
		}
		c.Backdate(current) // First, so that no kill leaves old items in a cache that seems fresh.
		w := c.NewWorker()
		err := dump.Each(items, func(it *dump.Item) error {
			if s.HasFlash() { // Rather than evict.
				c.Flash.WaitForRoom()
			}
			l.add(w, it)
			return nil
		})
		l.CacheBytes, l.Items, l.EvictedItems = c.Size(), c.Usage(false).Items, int64(c.Counters().Total(counter.Evictions))
		return err
	})
	return l, err
}

func (l *Loaded) add(w *cache.Worker, it *dump.Item) {
	w.Enter()
	defer w.Leave()
	l.ReadItems++
	if it.ExpiresAt != 0 && it.ExpiresAt <= w.Time().Unix(w.Time().Now) {
		l.ExpiredItems++
		return
	}
	var stored cache.Item
	key, op := w.Key(it.Key), cache.StoreOp{ClientFlags: it.Flags, Expiry: w.Time().Expiry(it.ExpiresAt), BinaryKey: it.BinaryKey}
	if w.Store(key, &op, it.Value, &stored) != cache.OK {
		l.TooLargeItems++
		return
	}
	l.StoredItems++
	if it.Stale {
		w.Delete(key, &cache.DeleteOp{Invalidate: true}, &stored)
	}
}
