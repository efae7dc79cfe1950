package cache

import (
	"os"
	"testing"
	"time"

	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

func TestLayoutThatIsNotGivenIsTheFiles(t *testing.T) {
	t.Parallel()
	f := newFixture(t, Config{Size: 16 * mb, MaxValueLen: 4 * mb, MinSpace: 100, Factor: 2, BootID: mmapstore.BootID{1}})
	expectLayout := func(when string) {
		f.expect(f.cache.Size() == 16*mb && f.cache.MaxValueLen() == 4*mb, "the sizes changed "+when)
		f.expect(f.cache.file.Superblock().ChunkSizes == slabs.ChunkSizes(100, 2), "the classes changed "+when)
	}
	f.config.Size, f.config.MaxValueLen, f.config.MinSpace = 0, 0, 0
	f.restart()
	expectLayout("with -f alone")
	f.config.Factor = 0
	standby, err := OpenStandby(f.config)
	f.must(err)
	f.handOver(standby)
	expectLayout("in a takeover")
	f.config.BootID = mmapstore.BootID{2}
	f.crash()
	expectLayout("in a cold start")

	f.config.MaxValueLen = 9 * mb
	_, err = OpenStandby(f.config)
	f.expect(err != nil, "a limit of over half the file's size was accepted")
	f.config.Size, f.config.MaxValueLen = 4*mb, 0
	f.restart()
	f.expect(f.cache.MaxValueLen() == 2*mb, "the kept limit does not suit the new size")
}

func TestToolKeepsTheRecordOfAKill(t *testing.T) {
	t.Parallel()
	f := newFixture(t, Config{Size: 4 * mb})
	f.config.Offline, f.config.Factor = true, 2
	f.crash()
	f.config.Offline = false
	f.restart()
	f.expect(f.cache.Start().Reason == "killed", "the kill was forgotten")
	f.restart()
	f.expect(f.cache.Start().Reason == "clean_stop", "the kill was reported twice")
}

func TestBackdatedItemsCountAsDowntime(t *testing.T) {
	t.Parallel()
	f := looseFixture(t, Config{Size: 2 * mb, Offline: true, MaxDowntime: time.Minute})
	f.set("key", nil)
	f.cache.Backdate(f.config.Clock().Add(-time.Hour))
	f.must(f.cache.Close())
	f.config.Offline = false
	f.expectCold("max_downtime")
}

func TestCASValuesFitAFloatAndOutliveTheFile(t *testing.T) {
	t.Parallel()
	f := newFixture(t, Config{Size: 2 * mb, BootID: mmapstore.BootID{1}})
	f.load("key", 1000, 1)
	spent := f.get("key999").CAS
	f.must(os.Remove(f.config.Path))
	f.unix.Add(1)
	f.restart()
	f.set("key", nil)
	f.expect(f.get("key").CAS > spent && f.get("key").CAS < 1<<53, "the CAS value fell, or is too large")

	const ceiling = 1 << 60 // as version 0.1.0 leaves it
	f.cache.file.Update(func(super *mmapstore.Superblock) { super.CASCeiling = ceiling })
	f.restart()
	f.set("key", nil)
	f.expect(f.get("key").CAS >= ceiling, "the CAS value fell in a cache that was kept")
	f.config.BootID = mmapstore.BootID{2}
	f.crash()
	f.set("key", nil)
	f.expect(f.get("key").CAS < 1<<53, "an emptied cache keeps large CAS values")
}
