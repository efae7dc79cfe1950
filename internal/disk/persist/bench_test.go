package persist_test

import (
	"fmt"
	"testing"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/store"
)

// BenchmarkReboot saves a gigabyte's worth of small items to the real disk, and loads them.
func BenchmarkReboot(b *testing.B) {
	const size, items = 1 << 30, 3_584_000
	options, value := store.Options{Cache: cache.Config{Size: size}, PersistDir: b.TempDir()}, []byte(noise("", 1<<14+200))
	start := func() *store.Store {
		s, err := store.Open(b.Context(), options)
		must(b, err)
		must(b, s.WaitLoaded(b.Context()))
		return s
	}
	s := start()
	w := s.Cache().NewWorker()
	w.Inspect(func() {
		for i := range items {
			w.Store(w.Key(fmt.Appendf(nil, "key:%016d", i)), &cache.StoreOp{}, value[i*104729%(1<<14):][:20+i*7919%181], new(cache.Item))
		}
	})
	for b.Loop() {
		s.BeginStop()
		must(b, s.Close())
		b.ReportMetric(s.Saver().Stats().SaveTime.Seconds(), "s/save")
		b.ReportMetric(float64(s.Saver().Stats().DiskBytes>>20), "MB")
		s = start()
		b.ReportMetric(s.Saver().Stats().LoadTime.Seconds(), "s/load")
	}
	if loaded := s.Saver().Stats().Loaded; loaded != items {
		b.Errorf("%d items were loaded", loaded)
	}
	must(b, s.Release())
}
