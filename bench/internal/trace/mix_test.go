package trace

import (
	"slices"
	"strings"
	"testing"

	"github.com/warmcached/warmcached/bench/internal/wire"
)

func TestMixesRepeatAndUseEveryPattern(t *testing.T) {
	const cacheBytes = 256 << 10
	var names string
	for seed := range uint64(30) {
		mix, again := Mix(seed, cacheBytes), Mix(seed, cacheBytes)
		if !slices.Equal(mix.Keys, again.Keys) || !slices.Equal(mix.Actions, again.Actions) {
			t.Errorf("seed %d gave two traces", seed)
		}
		if IdealLRU(mix, cacheBytes).gets.count == 0 {
			t.Errorf("seed %d reads nothing: %s", seed, mix.Name)
		}
		names += mix.Name
	}
	for _, p := range slices.Concat(readers, neighbours) {
		if !strings.Contains(names, p.name) {
			t.Errorf("no mix has %s", p.name)
		}
	}
}

func TestIdealLRUHoldsALoopOnlyIfAllOfItFits(t *testing.T) {
	const fit = 1500
	for _, c := range []struct {
		keys    int
		deleted bool
		want    float64
	}{{fit, false, 0}, {fit + 100, false, 1}, {fit, true, 1}} {
		loop := Trace{Size: wire.Fixed(1000 - itemOverhead).Of}
		for n := range 4 * c.keys {
			loop.add(Fetch, n%c.keys)
			if c.deleted {
				loop.add(Delete, (n+c.keys/2)%c.keys)
			}
		}
		if got := IdealLRU(loop, 1600*1000).MissRatio(); got != c.want {
			t.Errorf("%+v: the miss ratio is %v", c, got)
		}
	}
}
