package cache

import (
	"testing"
	"time"

	"github.com/warmcached/warmcached/lru"
)

func TestTuneChangesOnlyWhatItSets(t *testing.T) {
	c := newFixture(t, Config{Size: 2 * mb}).cache
	want := c.Settings()
	for _, change := range []func(*Tuning){
		func(t *Tuning) { t.Policy = lru.Flat },
		func(t *Tuning) { t.Automove = 2 },
		func(t *Tuning) { t.Crawler.Sleep = time.Millisecond },
		func(t *Tuning) { t.Flash.ItemAge = 7 },
	} {
		c.Tune(change)
		change(&want.Tuning)
		if got := c.Settings(); got != want {
			t.Errorf("got %+v, want %+v", got, want)
		}
	}
}
