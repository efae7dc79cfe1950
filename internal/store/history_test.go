package store

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/cache/filetest"
	"github.com/warmcached/warmcached/internal/disk"
	"github.com/warmcached/warmcached/internal/disk/disktest"
	"github.com/warmcached/warmcached/internal/disk/flash"
	"github.com/warmcached/warmcached/mmapstore"
)

var (
	withDir   = flags{dir: dirA, role: Server}
	withFlash = flags{flash: true, role: Server}
	withBoth  = flags{dir: dirA, flash: true, role: Server}
	withNone  = flags{role: Server}
)

func (f flags) withoutState() flags {
	f.noState = true
	return f
}

// savedOld returns a machine whose cache has stopped with an old value.
func savedOld(t *testing.T, f flags) *machine {
	t.Parallel()
	return newMachine(t).start(f).set("key", "old").stop()
}

func TestOneOddBootNeverBringsAnOldValueBack(t *testing.T) {
	for name, c := range map[string]struct {
		usual, odd flags
		away       string
	}{
		"--persist is forgotten":                   {usual: withDir, odd: withNone},
		"so is ext_path":                           {usual: withFlash, odd: withNone},
		"and its disk is away":                     {usual: withDir, odd: withNone, away: "a"},
		"another folder":                           {usual: withDir, odd: flags{dir: dirB}, away: "a"},
		"the folder's disk comes late":             {usual: withDir, odd: withDir, away: "a"},
		"the flash disk comes late":                {usual: withFlash, odd: withFlash, away: "flash"},
		"an ephemeral run":                         {usual: withDir, odd: flags{ephemeral: true}},
		"no state folder, and a folder is added":   {usual: withFlash.withoutState(), odd: withBoth.withoutState()},
		"no state folder, and the folder left out": {usual: withBoth.withoutState(), odd: withFlash.withoutState()},
	} {
		t.Run(name, func(t *testing.T) {
			m := savedOld(t, c.usual).reboot()
			if c.away != "" {
				m.volumes[c.away].unmounted.Store(true)
			}
			m.start(c.odd).set("key", "new").reboot()
			if c.away != "" {
				m.volumes[c.away].unmounted.Store(false)
			}
			m.start(c.usual).expect("key", "")
			m.set("key", "newer").stop().reboot().start(c.usual).expect("key", "newer")
		})
	}
}

func TestFolderThatIsSwitchedOffIsOutdated(t *testing.T) {
	m := savedOld(t, withDir.withoutState()).reboot()
	options := m.options(withFlash.withoutState())
	options.UnusedDir = dirA
	must(t, m.tryStart(options))
	m.set("key", "new").stop().reboot()
	m.start(withDir.withoutState()).expect("key", "").set("key", "newer").stop().reboot()
	m.start(withFlash.withoutState()).expect("key", "") // The folder had a note of the flash file.
	m.expectLog("there is no state folder")
}

func TestEphemeralRunRemovesTheMemoryFile(t *testing.T) {
	m := savedOld(t, withNone)
	m.start(flags{ephemeral: true}).set("key", "new").stop()
	m.start(withNone).expect("key", "")
}

func TestCacheWithNoDiskOptionWritesToNoDisk(t *testing.T) {
	m := savedOld(t, withNone)
	if written := m.volumes["state"].disk.Written(); written != 0 {
		t.Errorf("it wrote %d bytes", written)
	}
}

func TestOrdinaryRestartLeavesTheRecordAlone(t *testing.T) {
	m := savedOld(t, withBoth)
	before := m.volumes["state"].disk.Written()
	m.start(withBoth).stop()
	if written := m.volumes["state"].disk.Written() - before; before == 0 || written != 0 {
		t.Errorf("the first run wrote %d bytes, and the second %d", before, written)
	}
}

func TestMovedPodAndRestoredBackupAreWarm(t *testing.T) {
	m := savedOld(t, withDir).reboot()
	backup := m.volumes["a"].disk.AfterPowerCut(disktest.LoseNone, nil)
	m.start(withDir).set("key", "new").stop().reboot()

	pod := newMachine(t)
	pod.volumes["a"], pod.listener = m.volumes["a"], "11212"
	pod.now.Store(m.now.Load())
	pod.start(withDir).expect("key", "new")

	m.volumes["a"] = &volume{disk: backup, mountPoint: disktest.New()}
	m.start(withDir).expect("key", "old")
}

func TestDamagedRecordTrustsNoSave(t *testing.T) {
	for copies, want := range map[int]string{1: "old", 2: ""} {
		t.Run(fmt.Sprint(copies), func(t *testing.T) {
			m := savedOld(t, withDir).reboot()
			file, err := m.volumes.Open(readRecord(m.volumes, stateDir, canonical(m.memory)).file, 0)
			must(t, err)
			_, err = file.WriteAt(make([]byte, copies*recordLen), 0)
			must(t, errors.Join(err, file.Close()))
			m.start(withDir).expect("key", want).set("key", "new").stop().reboot()
			m.start(withDir).expect("key", "new")
		})
	}
}

func TestRecordOutlastsAPowerCutAtEveryWrite(t *testing.T) {
	t.Parallel()
	d, random := disktest.New(), rand.New(rand.NewPCG(1, 1))
	var oldest, newest uint64
	check := func(disktest.Op) error {
		for i := range 200 {
			found := readRecord(d.AfterPowerCut(disktest.Losses[i%len(disktest.Losses)], random), stateDir, "/cache")
			if found.damaged && oldest > 0 || found.cache < oldest || found.cache > newest {
				t.Fatalf("found %+v, want an id from %d to %d", found, oldest, newest)
			}
		}
		return nil
	}
	d.Intercept(check)
	for newest = 1; newest < 4; newest++ {
		f := readRecord(d, stateDir, "/cache")
		must(t, f.update(f.follow(strings.Repeat("/long", 300), newest)))
		oldest = newest
		must(t, check(disktest.Op{}))
	}
}

func TestSaveBelongsToOneServer(t *testing.T) {
	for name, f := range map[string]flags{"folder": withDir, "flash file": withFlash} {
		t.Run(name, func(t *testing.T) {
			m := savedOld(t, f)
			second := m.options(f)
			second.Cache.Path, second.Listener = m.memory+"-2", "11212"
			err := m.tryStart(second)
			if _, statErr := os.Stat(second.Cache.Path); !errors.Is(err, disk.ErrLocked) || !strings.Contains(err.Error(), m.memory) || statErr == nil {
				t.Fatalf("the second server got %v, and its file %v", err, statErr)
			}
			m.start(f).expect("key", "old").stop()
			must(t, os.Remove(m.memory))
			must(t, m.tryStart(second))
		})
	}
}

func TestSameServerWithAnotherMemoryFileOutdatesTheFirst(t *testing.T) {
	m := savedOld(t, withDir)
	moved := m.options(withDir)
	moved.Cache.Path = filepath.Join(filetest.Dir(t), "cache")
	must(t, m.tryStart(moved))
	must(t, m.store.WaitLoaded(t.Context()))
	m.expect("key", "old").set("key", "new").stop()
	m.volumes["a"].unmounted.Store(true)
	m.start(withNone).expect("key", "")
}

func TestMemoryFileThatALaterRunLeftOutIsEmptied(t *testing.T) {
	m := savedOld(t, withDir)
	nameless := m.options(flags{dir: dirA})
	nameless.Cache.Path = ""
	must(t, m.tryStart(nameless))
	m.set("key", "new").stop()
	m.start(withNone).expect("key", "")
}

func TestOldMemoryFileThatIsPutBackGivesWayToTheSave(t *testing.T) {
	m := savedOld(t, withDir)
	backup, err := os.ReadFile(m.memory)
	must(t, err)
	m.start(withDir).set("key", "new").stop().reboot()
	must(t, os.WriteFile(m.memory, backup, 0o600))
	m.start(withDir).expect("key", "new")
}

func TestPowerCutWhileASaveMovesLosesNothing(t *testing.T) {
	m := savedOld(t, withFlash).reboot()
	random := rand.New(rand.NewPCG(1, 1))
	var cuts []volumes
	m.volumes.intercept(func(op disktest.Op) error {
		if op.Kind != disktest.OpRead {
			cuts = append(cuts, m.volumes.afterPowerCut(disktest.LoseAll, random))
		}
		return nil
	})
	locked, err := Lock(t.Context(), m.options(withBoth))
	must(t, err)
	locked.moveSave(locked.copies.chosen())
	must(t, locked.Release())
	for _, cut := range append(cuts, m.volumes.afterPowerCut(disktest.LoseAll, random)) {
		m.volumes = cut
		m.start(withBoth).expect("key", "old").reboot()
	}
}

func TestFolderThatIsAddedToFlashTakesItsSave(t *testing.T) {
	for name, fault := range map[string]func(disktest.Op) error{"sound": nil, "full": disktest.Full} {
		t.Run(name, func(t *testing.T) {
			m := savedOld(t, withFlash).reboot()
			m.volumes["a"].disk.Intercept(fault)
			m.start(withBoth).expect("key", "old").set("key", "new").stop().reboot()
			m.start(withBoth).expect("key", "new")
		})
	}
}

func TestKillAtEveryWriteOfAStartLosesNothing(t *testing.T) {
	for name, c := range map[string]struct{ before, after flags }{
		"folder":          {withDir, withDir},
		"checkpoints":     {flags{dir: dirA, checkpoints: true}, flags{dir: dirA, checkpoints: true}},
		"flash":           {withFlash, withFlash},
		"folder is added": {withFlash, withBoth},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			for n, crashed := int64(1), true; crashed; n++ {
				m := newMachine(t).start(c.before).set("key", "old").stop().reboot()
				crashed = m.startAndCrash(c.after, n, disktest.LoseNone, nil)
				if crashed {
					m.start(c.after)
				}
				m.expect("key", "old").kill()
			}
		})
	}
}

func TestKillBeforeTheLoadBeginsLosesNothing(t *testing.T) {
	m := savedOld(t, withDir).reboot()
	must(t, m.volumes.Remove(readRecord(m.volumes, stateDir, canonical(m.memory)).file)) // So that the start writes one.
	if !m.startAndCrash(withDir, 1, disktest.LoseNone, nil) {
		t.Fatal("the start wrote nothing")
	}
	m.start(withDir).expect("key", "old")
}

// The start reads the clock between creating its memory file and its first write to a disk.
func TestKillBeforeTheFirstWriteLosesNothing(t *testing.T) {
	m := savedOld(t, withDir).reboot()
	untouched, options := m.volumes.afterPowerCut(disktest.LoseNone, nil), m.options(withDir)
	var mu sync.Mutex
	var created []byte
	now := options.Cache.Clock
	options.Cache.Clock = func() time.Time {
		mu.Lock()
		defer mu.Unlock()
		if created == nil && hasBegun(m.memory) {
			created, _ = os.ReadFile(m.memory)
		}
		return now()
	}
	must(t, m.tryStart(options))
	m.reboot().volumes = untouched
	must(t, os.WriteFile(m.memory, created, 0o600))
	m.start(withDir).expect("key", "old")
}

func hasBegun(path string) bool {
	file, err := mmapstore.Open(path, mmapstore.Options{ReadOnly: true, Unlocked: true})
	if err != nil {
		return false
	}
	defer file.Abandon() //nolint:errcheck // Nothing was written.
	return file.Superblock().Started != 0
}

func TestDeleteReachesEveryCopy(t *testing.T) {
	for _, f := range []flags{withDir, withFlash, withBoth} {
		for _, rebootFirst := range []bool{false, true} {
			t.Run(fmt.Sprint(f, rebootFirst), func(t *testing.T) {
				t.Parallel()
				m := newMachine(t).start(f)
				paths := []string{f.savePath()}
				if f == withBoth {
					paths = append(paths, flashFile)
				}
				if !rebootFirst {
					paths = append(paths, m.memory)
				}
				for _, key := range append(paths, "kept") {
					m.set(key, strings.Repeat("v", 3000))
				}
				m.moveToFlash()
				m.stop()
				if rebootFirst {
					m.reboot()
				}
				for _, path := range paths {
					if edited, err := m.deleteOffline(path, path); !edited || err != nil {
						t.Fatalf("deleting through %s: %v, %v", path, edited, err)
					}
				}
				m.reboot().start(f).expect("kept", strings.Repeat("v", 3000))
				for _, key := range paths {
					m.expect(key, "")
				}
			})
		}
	}
}

func TestSaveThatCannotBeOutdatedRefusesTheLibrary(t *testing.T) {
	m := savedOld(t, withDir.withoutState())
	m.volumes["a"].disk.Intercept(disktest.ReadOnly)
	if err := m.tryStart(m.options(flags{noState: true})); !errors.Is(err, syscall.EROFS) {
		t.Fatalf("the library got %v", err)
	}
	m.start(withNone.withoutState()).expect("key", "old")
	m.expectLog("cannot be marked as outdated")
}

func TestRefusedCommandsCannotBeReadBack(t *testing.T) {
	t.Parallel()
	m := newMachine(t).start(withDir)
	for _, key := range []string{"touched", "replaced", "kept"} {
		m.do(func(w *cache.Worker) {
			w.Store(w.Key([]byte(key)), &cache.StoreOp{Expiry: w.Time().Expiry(100)}, []byte("old"), new(cache.Item))
		})
	}
	m.do(func(w *cache.Worker) { w.Flush(w.Time().Expiry(50)) })
	m.stop().volumes["a"].disk.Intercept(disktest.ReadOnly)
	m.start(withDir)
	touched := m.do(func(w *cache.Worker) { w.Get(w.Key([]byte("touched")), &cache.GetOp{Touch: true}, new(cache.Item)) })
	flushed := m.do(func(w *cache.Worker) { w.Flush(w.Time().Expiry(1000)) })
	if touched || flushed || m.trySet("replaced", "new") {
		t.Fatal("a change was answered as done")
	}
	m.kill().start(withDir).expect("touched", "").expect("replaced", "").expect("kept", "old")
	m.now.Add(50)
	m.expect("kept", "")
}

func TestDeadFlashDiskDoesNotStopTheSaveToAFolder(t *testing.T) {
	t.Parallel()
	m := newMachine(t).start(withBoth).set("long", strings.Repeat("v", 3000)).set("key", "value")
	m.store.cache.Flash.Step()
	m.volumes["flash"].disk.Intercept(func(disktest.Op) error { return syscall.EIO })
	m.stop().reboot().start(withBoth).expect("key", "value")
}

func TestToolBeginsNoCacheInASecondFlashFile(t *testing.T) {
	t.Parallel()
	const second = "/b/file"
	m := newMachine(t)
	o := m.options(withFlash)
	o.Flash.Files = append(o.Flash.Files, flash.File{Path: second, Size: flash.MinSize})
	must(t, m.tryStart(o))
	m.set("key", "kept").stop().reboot()
	err := m.tryStart(Locate(second, Options{StateDir: stateDir, FS: m.volumes}).Options)
	if err == nil || !strings.Contains(err.Error(), "holds no save") {
		t.Fatalf("the tool got %v", err)
	}
	must(t, m.tryStart(o))
	must(t, m.store.WaitLoaded(t.Context()))
	m.expect("key", "kept")
}

// A run that lacks the record keeps the id of the save that it is given, as version 0.2.0 does.
func TestOutdatedSaveCanBeWrittenAnewWithoutTheRecord(t *testing.T) {
	for _, reboot := range []bool{false, true} {
		t.Run(fmt.Sprint(reboot), func(t *testing.T) {
			m := savedOld(t, withDir)
			if reboot {
				m.reboot()
			}
			m.start(withNone).stop().reboot()
			m.start(withDir.withoutState()).expect("key", "").set("key", "new").stop().reboot()
			m.start(withDir).expect("key", "new")
		})
	}
}
