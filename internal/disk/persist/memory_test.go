package persist_test

import (
	"testing"
	"time"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/disk/disktest"
	"github.com/warmcached/warmcached/internal/disk/persist/folder"
	"github.com/warmcached/warmcached/internal/store"
	"github.com/warmcached/warmcached/mmapstore"
)

// These tests are about which of the memory file and the folder is the later one.

func saved(t *testing.T, checkpoint time.Duration) *rig {
	r := newRig(t, checkpoint).start()
	r.do(setting("key", "saved"))
	r.stop()
	r.now.Add(1)
	return r
}

// runWithoutStore changes the memory file as version 0.1.0 would, which knows of no folder and no label.
func (r *rig) runWithoutStore(end func(*cache.Cache) error) {
	var err error
	r.cache, err = cache.Open(r.config)
	must(r.t, err)
	r.cache.File().SetLabel(mmapstore.Label{})
	r.worker = r.cache.NewWorker()
	r.run(setting("key", "later"))
	must(r.t, end(r.cache))
}

func (r *rig) runWithoutPersist() {
	s, err := store.Open(r.t.Context(), store.Options{Cache: r.config, FS: r.disk})
	must(r.t, err)
	must(r.t, s.Close())
}

func TestRunWithoutPersistOutdatesTheFolder(t *testing.T) {
	t.Parallel()
	r := saved(t, 0)
	r.runWithoutPersist()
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
		found, err := loadable(r.disk.AfterPowerCut(disktest.LoseAll, nil), r.config.Clock())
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
	if stats := r.saver.Stats(); stats.Loaded != 0 || stats.Saves != 0 || !stats.State.Current() {
		t.Errorf("%+v", stats)
	}
}

func TestHandOverLeavesNothingCurrentUntilASuccessorJournals(t *testing.T) {
	r := checkpointed(t)
	must(t, r.store.PrepareHandOver(time.Hour, time.Hour))
	r.do(deleting("key00001"))
	r.store.HandOver()
	if found, err := loadable(r.disk.AfterPowerCut(disktest.LoseAll, nil), r.config.Clock()); len(found) > 0 || err != nil {
		t.Errorf("%d items would be loaded: %v", len(found), err)
	}
	r.store.TakeBack()
	r.saver = r.store.Saver()
	r.saver.EndSchedule()
	r.do(deleting("key00000"))
	r.reboot()
	r.start().expectCount("key", 100, 98)
}

func TestReaderOfTheFolderDoesNotKeepItCurrent(t *testing.T) {
	t.Parallel()
	r := saved(t, 0)
	reader, err := store.OpenSave(r.disk, dir, folder.Options{ReadOnly: true})
	must(t, err)
	r.runWithoutPersist()
	must(t, reader.Close())
	r.reboot()
	r.start().expectStart(cache.StartCold, "outdated_save")
}
