package cache

import "testing"

func TestScanShowsEachKeyOnce(t *testing.T) {
	t.Parallel()
	const items = 20_000
	f := newFixture(t, Config{Size: 16 * mb})
	f.load("key", items, 10)
	f.loadExpiring("expired", 100, 10, -1)
	seen := map[string]int{}
	for step, cursor := 0, uint64(0); step == 0 || cursor != 0; step++ {
		f.with(func(w *Worker) { cursor = w.Scan(cursor, func(key []byte, _ *Item) { seen[string(key)]++ }) })
		f.load("key", 200, step) // Items move, and the index grows.
		f.load(nth("new", step)+"-", 200, 10)
	}
	for n := range items {
		f.expect(seen[nth("key", n)] == 1 && seen[nth("expired", n)] == 0, "not shown once", n)
	}
}

// A takeover carries a dump's cursor, and may rebuild the cache under it.
func TestScanCarriesOnAfterARebuild(t *testing.T) {
	t.Parallel()
	const items = 20_000
	f := newFixture(t, Config{Size: 16 * mb})
	f.load("key", items, 10)
	seen := map[string]int{}
	for step, cursor := 0, uint64(0); step == 0 || cursor != 0; step++ {
		f.with(func(w *Worker) { cursor = w.Scan(cursor, func(key []byte, _ *Item) { seen[string(key)]++ }) })
		if step == 40 {
			f.config.Factor, f.config.Seed = 2, 0
			f.restart()
		}
	}
	f.expect(f.config.Factor == 2, "the scan ended too soon")
	for n := range items {
		f.expect(seen[nth("key", n)] == 1, "not shown once", n)
	}
}
