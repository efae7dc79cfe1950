package clock_test

import (
	"math"
	"testing"
	"time"

	"github.com/warmcached/warmcached/internal/cache/clock"
	"github.com/warmcached/warmcached/internal/cache/filetest"
	"github.com/warmcached/warmcached/mmapstore"
)

const start = 1_800_000_000

func newFile(t *testing.T) *mmapstore.File {
	file := filetest.Arena().File()
	t.Cleanup(func() { _ = file.Close() })
	return file
}

func TestTimeNeverGoesBackEvenAcrossAKill(t *testing.T) {
	file, unix := newFile(t), int64(start)
	wall := func() time.Time { return time.Unix(unix, 0) }
	clock.New(file, wall).Read()
	unix -= 100
	restarted := clock.New(file, wall)
	before := restarted.Read()
	unix += 7
	if after := restarted.Read(); before.Now != start || after.Now != start+7 || after.Unix(after.Now+1) != unix+1 {
		t.Errorf("it read %+v, and 7 seconds later %+v", before, after)
	}
}

func TestOfflineTimeCountsAsDowntime(t *testing.T) {
	file, unix := newFile(t), int64(start)
	c := clock.New(file, func() time.Time { return time.Unix(unix, 0) })
	c.Read()
	c.SetOffline()
	unix += 7
	if now, served := c.Read().Now, file.Superblock().Served; now != start+7 || served != start {
		t.Errorf("it is %d, and it last served at %d", now, served)
	}
}

func TestExpiryFollowsMemcached(t *testing.T) {
	const now, month = start + 50, 30 * 24 * 60 * 60
	reading := clock.Reading{Wall: start, Now: now}
	for exptime, want := range map[int64]mmapstore.Seconds{
		0: 0, 1: now + 1, month: now + month, month + 1: month + 51, start + 9: now + 9, -1: now - 1, -2 * start: 1, 1 << 40: math.MaxUint32,
	} {
		if got := reading.Expiry(exptime); got != want {
			t.Errorf("exptime %d is %d, want %d", exptime, got, want)
		}
	}
}

func TestNoCASValueIsIssuedTwice(t *testing.T) {
	file, now := newFile(t), time.Unix(start, 0)
	var last uint64
	for range 2 { // The second run follows a kill, at the same time by the clock.
		source, block := clock.NewCASSource(file, now), new(clock.CASBlock)
		for range 70_000 {
			cas := block.Next(source)
			if cas <= last || cas >= file.Superblock().CASCeiling {
				t.Fatalf("%d follows %d, under a ceiling of %d", cas, last, file.Superblock().CASCeiling)
			}
			last = cas
		}
	}
	if cas := new(clock.CASBlock).Next(clock.NewCASSource(newFile(t), now.Add(time.Second))); cas <= last || cas >= clock.MaxExactCAS {
		t.Errorf("a new file starts at %d, after %d", cas, last)
	}
}
