package golden

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/klauspost/compress/zstd"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/cache/tier"
	"github.com/warmcached/warmcached/internal/disk/flash"
	"github.com/warmcached/warmcached/internal/store"
)

// The two files of a cache that stopped cleanly with its longer values on flash.
var flashSamples = map[string]string{"cache": "testdata/v2-flash.cache.zst", "flash": "testdata/v1.flash.zst"}

// onFlash runs use on the cache in a folder, and stops that cleanly.
func onFlash(t *testing.T, dir string, use func(*cache.Cache)) {
	clock := func() time.Time { return time.Unix(written+100, 0) }
	s, err := store.Open(t.Context(), store.Options{
		Role: store.Server, Cache: cache.Config{Path: filepath.Join(dir, "cache"), Size: 8 << 20, Clock: clock},
		Flash: flash.Options{Files: []flash.File{{Path: filepath.Join(dir, "flash"), Size: flash.MinSize}}},
	})
	must(t, err)
	must(t, s.WaitLoaded(t.Context()))
	use(s.Cache())
	must(t, s.Close())
}

func writeFlashSamples(t *testing.T, items []item) {
	dir := t.TempDir()
	onFlash(t, dir, func(c *cache.Cache) {
		w := c.NewWorker()
		w.Inspect(func() {
			for _, it := range items {
				key, op := w.Key([]byte(it.key)), cache.StoreOp{ClientFlags: it.flags, NewCAS: written * 1e9}
				if it.ttl != 0 {
					op.Expiry = cache.Seconds(written + it.ttl)
				}
				w.Store(key, &op, it.value, new(cache.Item))
				if it.stale {
					w.Delete(key, &cache.DeleteOp{Invalidate: true, NewCAS: op.NewCAS}, new(cache.Item))
				}
			}
		})
		c.Flash.Tune(func(s *tier.Settings) { s.ItemAge, s.ItemSize = 0, 72 })
		for c.Flash.Step() { // The condition does the work.
		}
	})
	encoder, err := zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedBestCompression))
	must(t, err)
	for name, source := range flashSamples {
		plain, err := os.ReadFile(filepath.Join(dir, name))
		must(t, err)
		must(t, os.WriteFile(source, encoder.EncodeAll(plain, nil), 0o644))
	}
}

func TestGoldenFlashFilesOpenWhole(t *testing.T) {
	items := contents(200, 1)
	if _, err := os.Stat(flashSamples["flash"]); err != nil && *write {
		writeFlashSamples(t, items)
	}
	decoder, err := zstd.NewReader(nil)
	must(t, err)
	defer decoder.Close()
	for _, names := range [][]string{{"cache", "flash"}, {"flash"}} {
		dir := t.TempDir()
		for _, name := range names {
			packed, err := os.ReadFile(flashSamples[name])
			must(t, err)
			plain, err := decoder.DecodeAll(packed, nil)
			must(t, errors.Join(err, os.WriteFile(filepath.Join(dir, name), plain, 0o600)))
		}
		onFlash(t, dir, func(c *cache.Cache) {
			w := c.NewWorker()
			w.Inspect(func() { checkItems(t, w, items) })
			if reads := c.Flash.Counters.Reads.Load(); reads < 5 || reads >= int64(len(items)) || c.File().Version() != 2 {
				t.Errorf("from %v: %d values came from flash, in a file of version %d", names, reads, c.File().Version())
			}
		})
	}
}
