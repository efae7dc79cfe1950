package cache

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"maps"
	"os"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/warmcached/warmcached/internal/cache/filetest"
	"github.com/warmcached/warmcached/internal/text/progress"
	"github.com/warmcached/warmcached/mmapstore"
)

func refused(err error) bool {
	return errors.Is(err, mmapstore.ErrForeign) || errors.Is(err, mmapstore.ErrNewer)
}

func (f *fixture) expectContents(want contents) {
	f.t.Helper()
	got := f.contents()
	f.expect(maps.Equal(got, want), "the items differ", len(got), len(want))
}

func (f *fixture) expectRefusal(want error) {
	f.t.Helper()
	if _, err := Open(f.config); !errors.Is(err, want) {
		f.t.Fatalf("got error %v, want %v", err, want)
	}
}

func TestClosedFileSurvivesRebootAndCopying(t *testing.T) {
	t.Parallel()
	f := newFixture(t, Config{Size: 2 * mb, BootID: mmapstore.BootID{1}})
	f.loadExpiring("key", 500, 1000, 100)
	want := f.contents()
	f.must(f.cache.Close())
	image := f.image()
	f.config.BootID, f.config.Path = mmapstore.BootID{2}, f.config.Path+".copy"
	f.must(os.WriteFile(f.config.Path, image, 0o600))
	f.open()
	f.expect(f.cache.Start().Kind == StartWarm, "not a warm start")
	f.expectContents(want)
}

func TestCopyOfAnOpenFileStartsCold(t *testing.T) {
	t.Parallel()
	f := looseFixture(t, Config{Size: 2 * mb})
	f.load("key", 10, 10)
	f.must(os.WriteFile(f.config.Path+".copy", f.image(), 0o600))
	f.closeAndValidate()
	f.config.Path += ".copy"
	f.expectCold("copied_open")
}

func TestColdStartIssuesNoCASValueAgain(t *testing.T) {
	t.Parallel()
	f := newFixture(t, Config{Size: 2 * mb, BootID: mmapstore.BootID{1}})
	f.set("key", nil)
	spent := f.get("key").CAS
	f.config.BootID = mmapstore.BootID{2}
	f.unix.Add(-1000)
	f.crash()
	f.set("key", nil)
	f.expect(f.cache.Start().Kind == StartCold && f.get("key").CAS > spent, "the CAS value fell")
}

func TestSecondOpenerIsRefused(t *testing.T) {
	t.Parallel()
	f := newFixture(t, Config{Size: 2 * mb})
	f.load("key", 10, 10)
	image := f.image()
	f.config.Size = 4 * mb
	f.expectRefusal(mmapstore.ErrInUse)
	f.expect(bytes.Equal(f.image(), image), "the file changed")
}

func TestForeignAndNewerFilesAreLeftAlone(t *testing.T) {
	t.Parallel()
	f := looseFixture(t, Config{Size: 2 * mb})
	f.must(f.cache.Close())
	newer := f.image()
	for _, at := range []int{0, 28<<10 - 512} {
		binary.LittleEndian.PutUint32(newer[at+16:], mmapstore.FormatVersion+1)
		binary.LittleEndian.PutUint32(newer[at+508:], crc32.Checksum(newer[at:at+508], crc32.MakeTable(crc32.Castagnoli)))
	}
	for _, c := range []struct {
		image []byte
		want  error
	}{
		{[]byte("x"), mmapstore.ErrForeign}, {noise(1, 3*mb), mmapstore.ErrForeign},
		{append(make([]byte, 2*mb), noise(1, mb)...), mmapstore.ErrForeign}, {newer, mmapstore.ErrNewer},
	} {
		f.overwrite(c.image)
		f.expectRefusal(c.want)
		f.expect(bytes.Equal(f.image(), c.image), "the file changed")
	}
}

func TestTwoDamagedSuperblocksStartCold(t *testing.T) {
	t.Parallel()
	f := looseFixture(t, Config{Size: 2 * mb})
	f.load("key", 10, 10)
	f.must(f.cache.Close())
	image := f.image()
	image[100]++
	image[28<<10-100]++
	f.overwrite(image)
	f.expectCold("damaged")
}

// handOver passes the lock on, without a moment in which the file is free.
func (f *fixture) handOver(standby *Standby) {
	fd, err := unix.Dup(int(f.cache.LockHandle().Fd()))
	f.must(err)
	f.must(f.cache.Abandon())
	f.expectRefusal(mmapstore.ErrInUse)
	f.cache, err = standby.Inherit(os.NewFile(uintptr(fd), "lock"))
	f.must(err)
	f.worker = f.cache.NewWorker()
}

func TestStandbyTakesOverWithoutAPass(t *testing.T) {
	t.Parallel()
	f := newFixture(t, Config{Size: 2 * mb})
	standby, err := OpenStandby(f.config)
	f.must(err)
	f.must(f.cache.Resize(16 * mb))
	f.load("key", 5000, 1000)
	want := f.contents()
	f.handOver(standby)
	f.expectContents(want)
	done, _ := f.cache.Shards.Verified()
	f.expect(done == 0, "shards needed the pass", done)
}

func TestStandbyKeepsAResizeThatAPauseCutShort(t *testing.T) {
	t.Parallel()
	f := newFixture(t, Config{Size: 16 * mb})
	shrinking := make(chan struct{})
	f.config.Size, f.config.Progress = 2*mb, func(_ progress.Stage, done, _ int64) {
		if done == 0 {
			shrinking <- struct{}{}
			<-f.cache.background.Context().Done()
		}
	}
	standby, err := OpenStandby(f.config)
	f.must(err)
	f.handOver(standby)
	f.cache.Run()
	<-shrinking
	f.cache.Pause()
	f.expect(f.cache.wantedSize.Load() == 2*mb, "the size was forgotten")
}

// warmctl goes by the file's limit, and would drop the values that are over it.
func TestStandbyRecordsItsValueLimitThoughItCannotRebuild(t *testing.T) {
	t.Parallel()
	f := newFixture(t, Config{Size: 16 * mb})
	f.must(os.MkdirAll(f.config.Path+rebuildSuffix+"/obstacle", 0o700))
	f.config.Factor, f.config.MaxValueLen = 2, 4*mb
	standby, err := OpenStandby(f.config)
	f.must(err)
	f.handOver(standby)
	f.set("large", make([]byte, 2*mb))
	f.config.Factor, f.config.MaxValueLen, f.config.Offline = 0, 0, true
	f.restart()
	f.cache.Verify()
	f.expect(f.has("large"), "the value was dropped")
}

func TestClockSteps(t *testing.T) {
	t.Parallel()
	for name, between := range map[string]func(*fixture){"running": func(*fixture) {}, "restart": (*fixture).restart, "kill": (*fixture).crash} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t, Config{Size: 2 * mb})
			f.loadExpiring("short", 2, 10, 100)
			f.loadExpiring("long", 1, 10, 1000)
			f.unix.Add(500)
			between(f)
			f.expect(!f.has("short0") && f.has("long0"), "items did not age")
			f.unix.Add(-86_400)
			between(f)
			f.expect(!f.has("short1") && f.has("long0"), "a step back revived or killed an item")
			f.expect(f.store("dated", StoreOp{Expiry: f.in(f.unix.Load() + 500)}, nil) == OK, "not stored")
			f.unix.Add(499)
			between(f)
			f.expect(f.has("long0") && f.has("dated"), "items expired early")
			f.unix.Add(1)
			f.expect(!f.has("long0") && !f.has("dated"), "items stopped ageing")
		})
	}
}

func TestMaxDowntime(t *testing.T) {
	t.Parallel()
	f := looseFixture(t, Config{Size: 2 * mb, MaxDowntime: time.Minute})
	f.set("key", nil)
	f.must(f.cache.Abandon())
	f.unix.Add(60)
	f.open()
	f.expect(f.has("key") && f.cache.Start().Downtime == time.Minute, "not kept at the limit")
	f.must(f.cache.Close())

	// Neither a tool nor a start that fails has served any client.
	f.unix.Add(30)
	f.config.Offline = true
	f.open()
	f.must(f.cache.Close())
	f.config.Offline, f.config.Size = false, 4*mb
	withFileSizeLimit(t, 3*mb, func() { f.expectRefusal(mmapstore.ErrNoRoom) })
	f.unix.Add(31)
	f.expectCold("max_downtime")
}

func withFileSizeLimit(t *testing.T, size uint64, work func()) {
	var old unix.Rlimit
	err := unix.Getrlimit(unix.RLIMIT_FSIZE, &old)
	if err = errors.Join(err, unix.Setrlimit(unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: size, Max: old.Max})); err != nil {
		t.Fatal(err)
	}
	defer func() {
		if err := unix.Setrlimit(unix.RLIMIT_FSIZE, &old); err != nil {
			t.Fatal(err)
		}
	}()
	work()
}

// expectNoRoom runs a cache of 4 MiB where one of 8 MiB does not fit.
func expectNoRoom(t *testing.T, path string) {
	_, err := Open(Config{Path: path, Size: 8 * mb})
	if _, statErr := os.Stat(path); !errors.Is(err, mmapstore.ErrNoRoom) || statErr == nil {
		t.Fatalf("creation gave %v, and left a file: %t", err, statErr == nil)
	}
	f := openFixture(t, Config{Path: path, Size: 4 * mb})
	f.load("key", 1000, 1000)
	want := f.contents()
	f.expect(errors.Is(f.cache.Resize(8*mb), mmapstore.ErrNoRoom), "it grew")
	f.must(f.cache.Close())
	f.config.Size = 8 * mb
	f.expectRefusal(mmapstore.ErrNoRoom)
	f.config.Factor = 2
	f.expectRefusal(mmapstore.ErrNoRoom)
	_, err = os.Stat(path + rebuildSuffix)
	f.expect(err != nil && len(f.image()) == 4*mb, "a failed change left something behind")
	f.config.Size, f.config.Factor = 3*mb, 0
	f.open()
	f.expectContents(want)
	f.closeAndValidate()
}

func TestFileSizeLimit(t *testing.T) {
	withFileSizeLimit(t, 6*mb, func() { expectNoRoom(t, filetest.Dir(t)+"/cache") })
}
