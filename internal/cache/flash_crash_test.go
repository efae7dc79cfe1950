//go:build crashpoints

package cache

import (
	"testing"

	"github.com/warmcached/warmcached/internal/disk/disktest"
	"github.com/warmcached/warmcached/slabs"
)

// nearlyFull leaves flash with no slot to spare, and with most items of its oldest
// segments read or deleted.
func nearlyFull(use func(f *tiered, key string)) func(*tiered) {
	return func(f *tiered) {
		for round := 0; f.files.Usage().Free > 3; round++ {
			f.load(nth("fill", round)+"-", 8, 15_000)
			f.spill()
		}
		for i := range 32 {
			if i%8 > 0 {
				use(f, nth(nth("fill", i/8)+"-", i%8))
			}
		}
		f.load("more", 24, 15_000)
	}
}

func TestEveryCrashPointWithFlash(t *testing.T) {
	spill := (*tiered).spill
	for _, s := range []struct {
		name           string
		setup, command func(*tiered)
		rescues        bool
	}{
		{"first move", func(*tiered) {}, spill, false},
		{"append", spill, func(f *tiered) { storing("large0", Append, 900)(f.fixture) }, false},
		{"replace", spill, func(f *tiered) { storing("small2", Set, 900)(f.fixture) }, false},
		{"invalidate", spill, func(f *tiered) { f.erase("large1", DeleteOp{Invalidate: true}) }, false},
		{"compaction", nearlyFull(func(f *tiered, key string) { f.erase(key, DeleteOp{}) }), spill, true},
		{"eviction", nearlyFull(func(f *tiered, key string) { f.look(key, GetOp{}) }), spill, true},
	} {
		t.Run(s.name, func(t *testing.T) {
			f := addFlash(looseFixture(t, Config{Size: 2 * mb}), 2*mb)
			stock(f.fixture)
			s.setup(f)
			want := &oracle{before: f.contents(), evicted: map[string]bool{}}
			f.cache.Room.Observe(func(it slabs.Item, _ Seconds) { want.evicted[string(it.Key())] = true })

			// disks[i] is the disk before its write i, which came after stores[i] stores.
			var disks []*disktest.Disk
			var stores []int
			f.disk.Intercept(func(op disktest.Op) error {
				if op.Kind == disktest.OpWrite {
					disks, stores = append(disks, f.disk.AfterPowerCut(disktest.LoseNone, nil)), append(stores, f.logged)
				}
				return nil
			})
			log := f.record(f.cache.file, func() { s.command(f) })
			f.disk.Intercept(nil)
			disks, want.after = append(disks, f.disk), f.contents()
			f.expect(!s.rescues || f.cache.Flash.Counters.Rescued.Load() > 0, "the scenario misses its point")
			f.must(f.cache.Abandon())

			for k, image := range log.images(commandPoints) {
				for len(stores) > 0 && stores[0] <= k {
					disks, stores = disks[1:], stores[1:]
				}
				f.disk = disks[0]
				if err := f.survives(image, want); err != nil || t.Failed() {
					t.Fatalf("killed before store %d of %d: %v", k, len(log.stores), err)
				}
			}
			f.closeFlash()
			t.Logf("%d stores", len(log.stores))
		})
	}
}
