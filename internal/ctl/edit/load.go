package edit

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/cache/counter"
	"github.com/warmcached/warmcached/internal/ctl/dump"
	"github.com/warmcached/warmcached/internal/ctl/staged"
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
	target, err := mmapstore.Open(e.Path, mmapstore.Options{})
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return e.loadNew(source, layout, e.addForFolderOwner)
	case err != nil:
		return Loaded{}, err
	case target.Status().Condition == mmapstore.Blank:
		defer target.Abandon() //nolint:errcheck // It was only held, so that no server took it meanwhile.
		return e.loadNew(source, layout, e.replaceKeepingOwner)
	}
	var scratch *staged.Scratch
	if err = e.checkEditable(target, layout); err == nil {
		scratch, err = copyToScratch(source)
	}
	defer scratch.Close()
	if err == nil {
		err = e.bypassFolder()
	}
	if err = errors.Join(err, target.Abandon()); err != nil {
		return Loaded{}, err
	}
	items, err := dump.NewReader(scratch)
	if err != nil {
		return Loaded{}, err
	}
	return e.store(e.Path, layout, items)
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
	loaded, err := e.store(file.Name(), layout, items)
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
	return scratch, err
}

func (e Editor) store(path string, layout Layout, items dump.Reader) (l Loaded, err error) {
	err = e.use(path, layout, func(c *cache.Cache) error {
		current := e.Clock()
		if made := items.Header().CreatedAt; made > 0 && made < current.Unix() {
			l.AgeSeconds, current = current.Unix()-made, time.Unix(made, 0)
		}
		c.Backdate(current) // First, so that no kill leaves old items in a cache that seems fresh.
		w := c.NewWorker()
		err := dump.Each(items, func(it *dump.Item) error {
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
