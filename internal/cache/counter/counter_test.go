package counter_test

import (
	"testing"

	"github.com/warmcached/warmcached/internal/cache/counter"
	"github.com/warmcached/warmcached/internal/cache/filetest"
	"github.com/warmcached/warmcached/slabs"
)

func TestMergeAddsByClass(t *testing.T) {
	var a, b counter.Counts
	a.Inc(1, counter.GetHits)
	a.IncIf(false, 1, counter.GetHits)
	b.Add(1, counter.GetHits, 2)
	b.IncIf(true, slabs.ChainClass, counter.GetHits)
	a.Merge(&b)
	if a.Of(1, counter.GetHits) != 3 || a.Total(counter.GetHits) != 4 || a.Total(counter.GetMisses) != 0 {
		t.Errorf("%d hits in class 1, of %d", a.Of(1, counter.GetHits), a.Total(counter.GetHits))
	}
}

func TestEvictionsAreCountedByKindAndTheLatestGivesTheIdleTime(t *testing.T) {
	arena := filetest.Arena()
	defer arena.File().Close()
	it := filetest.Build(arena, "key", nil)
	var earlier, later, sum counter.Counts
	it.SetState(0, 1000)
	earlier.Evicted(it, 1030)
	it.SetState(slabs.ItemFetched.WithHits(1), 1035)
	later.Evicted(it, 1040)
	sum.Merge(&later)
	sum.Merge(&earlier)
	for id, want := range map[counter.ID]uint64{counter.Evictions: 2, counter.EvictedUnfetched: 1, counter.EvictedActive: 1, counter.EvictedExpiring: 0} {
		if got := sum.Of(it.Class(), id); got != want {
			t.Errorf("counter %d is %d, want %d", id, got, want)
		}
	}
	if idle := sum.EvictedIdle(it.Class()); idle != 5 {
		t.Errorf("the last victim was idle for %d seconds", idle)
	}
}
