//go:build crashpoints

package cache

import (
	"math"
	"testing"
	"time"
)

// After a kill at any store, every item has its own expiry or the period's, and all have the same
// kind. The new key is the only one that the period spares.
func TestCrashInMaxStale(t *testing.T) {
	f := looseFixture(t, Config{Size: 16 * mb})
	stock(f)
	before := f.contents()
	f.restart()
	beginning := f.record(f.cache.file, func() { f.cache.MaxStale.Begin(50 * time.Second) })
	image, begun := f.image(), f.contents()
	f.must(f.cache.Abandon())
	f.overwrite(image) // Listing the contents has applied the period.
	f.open()
	applying := f.record(f.cache.file, func() {
		f.set("new", noise(1, 900))
		f.cache.MaxStale.Apply()
	})
	after := f.contents()
	f.expect(after["new"].expiry == 0 && after["number"].expiry != 0, "the scenario misses its point")
	f.must(f.cache.Abandon())
	points := f.tryPoints(beginning, math.MaxInt, &oracle{before: before, after: begun, atomic: true})
	points += f.tryPoints(applying, math.MaxInt, &oracle{before: begun, after: after})
	t.Logf("%d crash points", points)
}
