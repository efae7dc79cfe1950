package persist

import (
	"errors"
	"fmt"
	"testing"

	"github.com/warmcached/warmcached/internal/cache"
)

// BenchmarkReboot saves a gigabyte's worth of small items to the real disk, and loads them.
func BenchmarkReboot(b *testing.B) {
	const size, items = 1 << 30, 3_584_000
	options, value := Options{Dir: b.TempDir()}, []byte(noise("", 1<<14+200))
	start := func() (*Store, *cache.Cache) {
		store, err := Open(options)
		must(b, err)
		config := cache.Config{Size: size, AllocateInBackground: true}
		store.Configure(&config)
		c, err := cache.Open(config)
		must(b, err)
		store.Attach(EngineOf(c))
		must(b, store.WaitLoaded(b.Context()))
		return store, c
	}
	store, c := start()
	w := c.NewWorker()
	w.Inspect(func() {
		for i := range items {
			w.Store(w.Key(fmt.Appendf(nil, "key:%016d", i)), &cache.StoreOp{}, value[i*104729%(1<<14):][:20+i*7919%181], new(cache.Item))
		}
	})
	for b.Loop() {
		store.Save()
		must(b, errors.Join(store.Close(), c.Close()))
		b.ReportMetric(store.Stats().SaveTime.Seconds(), "s/save")
		b.ReportMetric(float64(store.Stats().DiskBytes>>20), "MB")
		store, c = start()
		b.ReportMetric(store.Stats().LoadTime.Seconds(), "s/load")
	}
	if loaded := store.Stats().Loaded; loaded != items {
		b.Errorf("%d items were loaded", loaded)
	}
	must(b, errors.Join(store.Abandon(), c.Close()))
}
