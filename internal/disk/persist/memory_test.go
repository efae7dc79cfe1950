package persist

import (
	"testing"
	"time"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/disk/disktest"
	"github.com/warmcached/warmcached/internal/disk/persist/folder"
)

// These tests are about which of the memory file and the folder is the later one.

func saved(t *testing.T, checkpoint time.Duration) *rig {
	r := newRig(t, checkpoint).start()
	r.do(setting("key", "saved"))
	r.stop()
	r.now.Add(1)
	return r
}

// runWithoutStore changes the memory file as a program that knows of no folder would.
func (r *rig) runWithoutStore(end func(*cache.Cache) error) {
	var err error
	r.cache, err = cache.Open(r.config)
	must(r.t, err)
	r.worker = r.cache.NewWorker()
	r.run(setting("key", "later"))
	must(r.t, end(r.cache))
}

func TestRunWithoutPersistOutdatesTheFolder(t *testing.T) {
	t.Parallel()
	r := saved(t, 0)
	if marked, err := Bypass(r.disk, r.config.Path); marked != dir || err != nil {
		t.Fatalf("marked %q: %v", marked, err)
	}
	r.reboot()
	r.start().expectStart(cache.StartCold, "outdated_save")
	r.expect("key", "")
}

func TestRunThatToldNobodyIsNoticedFromTheMemoryFile(t *testing.T) {
	t.Run("valid", func(t *testing.T) {
		t.Parallel()
		r := saved(t, byHand)
		r.runWithoutStore((*cache.Cache).Close)
		r.start().expect("key", "later")
		found, err := loadable(r.disk.AfterPowerCut(disktest.LoseAll, nil), r.options.Clock())
		if err != nil || found["key"] == "saved" {
			t.Errorf("the folder still has %q: %v", found, err)
		}
	})
	t.Run("open at a power loss", func(t *testing.T) {
		t.Parallel()
		r := saved(t, 0)
		r.runWithoutStore((*cache.Cache).Abandon)
		r.config.BootID[0] = 1
		r.start().expectStart(cache.StartCold, "outdated_save")
		r.expect("key", "")
	})
}

func TestFolderWinsOverAnOlderMemoryFile(t *testing.T) {
	t.Parallel()
	r := saved(t, 0)
	path := r.config.Path
	r.config.Path = ""
	r.start().do(setting("key", "later"))
	r.stop()
	r.config.Path = path
	r.start().expect("key", "later")
}

func TestValidMemoryFileWinsAndIsNotWrittenAgain(t *testing.T) {
	t.Parallel()
	r := saved(t, byHand)
	r.start().expectStart(cache.StartWarm, "clean_stop")
	r.checkpoint()
	if stats := r.store.Stats(); stats.Loaded != 0 || stats.Saves != 0 || !stats.State.Current() {
		t.Errorf("%+v", stats)
	}
}

func TestHandOverLeavesNothingCurrentUntilASuccessorJournals(t *testing.T) {
	r := checkpointed(t)
	must(t, r.store.HandOver())
	if found, err := loadable(r.disk.AfterPowerCut(disktest.LoseAll, nil), r.options.Clock()); len(found) > 0 || err != nil {
		t.Errorf("%d items would be loaded: %v", len(found), err)
	}
	r.open()
	r.store.Reattach(EngineOf(r.cache))
	r.store.stopWrite()
	r.do(deleting("key00000"))
	r.reboot()
	r.start().expectCount("key", 100, 99)
}

func TestReaderOfTheFolderDoesNotKeepItCurrent(t *testing.T) {
	t.Parallel()
	r := saved(t, 0)
	_, release, err := OpenOffline(r.disk, dir, folder.Options{ReadOnly: true})
	must(t, err)
	if marked, err := Bypass(r.disk, r.config.Path); marked != dir || err != nil {
		t.Errorf("marked %q: %v", marked, err)
	}
	release()
	r.reboot()
	r.start().expectStart(cache.StartCold, "outdated_save")
}
