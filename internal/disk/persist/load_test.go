package persist_test

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/cache/transfer"
	"github.com/warmcached/warmcached/internal/disk/disktest"
	"github.com/warmcached/warmcached/internal/disk/persist"
	"github.com/warmcached/warmcached/internal/disk/persist/folder"
	"github.com/warmcached/warmcached/slabs"
)

// exported returns all that the cache would save, each queue from its newest.
func (r *rig) exported() (items []string) {
	const kept = slabs.ItemFetched | slabs.ItemActive | slabs.ItemMain | slabs.ItemTokenSent | slabs.ItemStale | slabs.ItemKeyBinary
	exporter := r.cache.NewTransfer()
	for id := range r.cache.Shards.All() {
		exporter.ExportShard(id, func(it *transfer.Item, value [][]byte) {
			items = append(items, fmt.Sprintf("%s %d %d %d %d %v %s", it.Key, it.CAS, it.ClientFlags, it.Expiry, it.Accessed, it.Flags&kept, slices.Concat(value...)))
		})
	}
	return items
}

func TestEverythingComesBackInOrder(t *testing.T) {
	t.Parallel()
	r := newRig(t, 0)
	r.config.Size = 16 * megabyte
	r.limits.Importers = 1 // Several can swap the blocks of one band.
	r.start().expectStart(cache.StartNew, "no_cache")
	r.fill("key", 3000)
	r.now.Add(100)
	r.do(func(w *cache.Worker) {
		var item cache.Item
		w.Store(w.Key([]byte("flags")), &cache.StoreOp{ClientFlags: 1<<32 - 1, Expiry: w.Time().Expiry(500)}, []byte("1"), &item)
		w.Store(w.Key([]byte("\x00 binary")), &cache.StoreOp{BinaryKey: true, NewCAS: 7}, nil, &item)
		w.Store(w.Key([]byte("stale")), &cache.StoreOp{}, []byte(strings.Repeat("s", 600)), &item)
		w.Delete(w.Key([]byte("stale")), &cache.DeleteOp{Invalidate: true}, &item)
		w.Get(w.Key([]byte("stale")), &cache.GetOp{Claim: true}, &item)
		setting("large", strings.Repeat("0123456789", 90_000))(w)
	})
	want := r.exported()
	r.stop()
	r.reboot()
	r.now.Add(50)
	r.config.Size = 0
	r.start().expectStart(cache.StartWarm, "saved")
	if got := r.exported(); !reflect.DeepEqual(got, want) || len(got) != 3004 || r.cache.Size() != 16*megabyte {
		t.Errorf("%d items came back in %d bytes, of %d, or they differ", len(got), r.cache.Size(), len(want))
	}
	if stats := r.saver.Stats(); stats.Loaded != 3004 || stats.LoadPending != 0 || r.store.Origin().Downtime != 50*time.Second {
		t.Errorf("%+v, %+v", stats, r.store.Origin())
	}
	// Without checkpoints, the disk is left alone from here on, and holds nothing.
	written := r.disk.Written()
	r.fill("key", 3000)
	if names, _ := r.disk.List(dir); r.disk.Written() != written || len(names) != 1 {
		t.Errorf("%d bytes written while serving, and the folder has %q", r.disk.Written()-written, names)
	}
	r.reboot()
	r.start().expectStart(cache.StartCold, "not_saved")
	r.expectCount("key", 3000, 0)
}

func TestSmallerCacheLoadsTheHottest(t *testing.T) {
	t.Parallel()
	r := newRig(t, 0)
	r.config.Size = 24 * megabyte
	r.start().fill("key", 60_000)
	r.expectCount("key", 2000, 2000) // The oldest, but read.
	r.stop()
	r.reboot()
	r.config.Size = 4 * megabyte
	r.start().expectCount("key", 2000, 2000)
	if newest, old := r.count("key", 55_000, 60_000), r.count("key", 2000, 30_000); newest != 5000 || old != 0 {
		t.Errorf("%d of the 5000 newest are back, and %d old ones", newest, old)
	}
}

// stalledInLoad returns a rig that has begun to load 100 keys, and has read none.
func stalledInLoad(t *testing.T, checkpoint time.Duration) (r *rig, release func(error)) {
	r = newRig(t, checkpoint).start()
	r.fill("key", 100)
	r.stop()
	r.reboot()
	reached, release := r.stall(disktest.OpRead, "items")
	r.launch()
	<-reached
	if pending := r.saver.Stats().LoadPending; pending != 100 {
		t.Errorf("%d items are pending", pending)
	}
	return r, release
}

func (r *rig) touchFourKeys() {
	r.expect("key00000", "")
	r.do(deleting("key00001"))
	r.do(func(w *cache.Worker) {
		w.Store(w.Key([]byte("key00002")), &cache.StoreOp{Mode: cache.Replace}, []byte("x"), new(cache.Item))
	})
	r.do(setting("key00003", "new"))
	r.do(deleting("key00003"))
}

func (r *rig) expectAllButFour() {
	r.t.Helper()
	r.expectCount("key", 4, 0)
	r.expectCount("key", 100, 96)
}

func inBothModes(t *testing.T, test func(t *testing.T, checkpoint time.Duration)) {
	for name, checkpoint := range map[string]time.Duration{"persist": 0, "checkpoint": byHand} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, checkpoint)
		})
	}
}

func TestClientsWinOverTheLoad(t *testing.T) {
	inBothModes(t, func(t *testing.T, checkpoint time.Duration) {
		r, release := stalledInLoad(t, checkpoint)
		r.touchFourKeys()
		release(nil)
		r.awaitLoad()
		r.expectAllButFour()
	})
}

func TestFlushEndsTheLoad(t *testing.T) {
	for name, flush := range map[string]func(*rig){
		"now":     func(r *rig) { r.do(flushing(0)) },
		"delayed": func(r *rig) { r.do(flushing(10)); r.now.Add(10) },
		"until the epoch comes round": func(r *rig) {
			r.do(func(w *cache.Worker) {
				for range 1 << 16 {
					w.Flush(0)
				}
			})
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r, release := stalledInLoad(t, 0)
			flush(r)
			release(nil)
			r.awaitLoad()
			r.expectCount("key", 100, 0)
		})
	}
}

// killStalled kills a run whose load is stalled.
func (r *rig) killStalled(release func(error)) {
	r.saver.StopLoad()
	release(syscall.EIO)
	r.kill()
}

func TestLoadGoesOnAfterAKill(t *testing.T) {
	inBothModes(t, func(t *testing.T, checkpoint time.Duration) {
		r, release := stalledInLoad(t, checkpoint)
		r.touchFourKeys()
		r.killStalled(release)
		reached, release := r.stall(disktest.OpRead, "items") // And again, with no key touched.
		r.launch()
		<-reached
		r.killStalled(release)
		r.start().expectStart(cache.StartRecovered, "killed")
		r.expectAllButFour()
	})
}

func TestLoadIsNotTakenUpIfTheLinkCannotVouchForIt(t *testing.T) {
	for name, spoil := range map[string]func(*rig){
		"too many keys were touched": func(r *rig) { r.do(deleting("key00000")); r.count("other", 0, persist.RingSlots) },
		// A new size starts the epochs again.
		"it was flushed": func(r *rig) { r.do(flushing(0)); r.config.Size = 3 * megabyte },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r, release := stalledInLoad(t, 0)
			spoil(r)
			r.killStalled(release)
			r.start().expectCount("key", 100, 0)
		})
	}
}

func TestStopDuringALoadKeepsEverything(t *testing.T) {
	inBothModes(t, func(t *testing.T, checkpoint time.Duration) {
		r, release := stalledInLoad(t, checkpoint)
		r.touchFourKeys()
		go release(nil)
		r.stop()
		r.reboot()
		r.start().expectAllButFour()
	})
}

func TestSaveThatIsCutShortKeepsWhatItFinished(t *testing.T) {
	t.Parallel()
	r := newRig(t, 0)
	r.config.Size = 64 * megabyte
	r.limits.CommitBytes = 1
	r.start().fill("key", 4000)
	r.disk.Intercept(func(disktest.Op) error {
		if r.saver.Stats().SavePending == 4 {
			return syscall.ENOSPC
		}
		return nil
	})
	r.store.BeginStop()
	r.disk.Intercept(nil)
	r.do(func(w *cache.Worker) { // It is still serving.
		for i := range 100 {
			deleting(numbered("key", i))(w)
		}
	})
	r.reboot()
	r.start().expectStart(cache.StartRecovered, "partial_save")
	r.expectCount("key", 100, 0)
	if n := r.count("key", 0, 4000); n < 1200 || n > 1700 {
		t.Errorf("%d keys are back from three shards in eight", n)
	}
}

func TestExpiredItemsAndLongDowntimes(t *testing.T) {
	t.Parallel()
	r := newRig(t, 0).start()
	r.do(func(w *cache.Worker) {
		w.Store(w.Key([]byte("brief")), &cache.StoreOp{Expiry: w.Time().Expiry(30)}, []byte("1"), new(cache.Item))
	})
	r.do(setting("lasting", "1"))
	r.config.MaxDowntime = time.Minute
	for _, want := range []string{"1", ""} {
		r.stop()
		r.reboot()
		r.now.Add(int64(61 - len(want)))
		r.start().expect("brief", "")
		r.expect("lasting", want)
	}
	r.expectStart(cache.StartCold, "max_downtime")
}

func TestDamagedFolderStartsColdAndSaysWhy(t *testing.T) {
	t.Parallel()
	r := newRig(t, byHand).start()
	r.fill("key", 10)
	r.checkpoint()
	journal := r.saver.Manifest().Journal
	r.reboot()
	must(t, r.disk.Remove(fmt.Sprintf("%s/journal-%016x", dir, journal.ID)))
	r.start().expectStart(cache.StartCold, "damaged")
	r.expectCount("key", 10, 0)
	if stats := r.saver.Stats(); stats.Errors != 1 || stats.LoadPending != 0 || stats.State == folder.Saved {
		t.Errorf("%+v", stats)
	}
}

// A block that cannot be read today may be readable at the next start.
func TestKeysOfUnreadBlocksStayJournaled(t *testing.T) {
	t.Parallel()
	r, release := stalledInLoad(t, byHand)
	r.saver.EndSchedule()
	r.disk.Intercept(func(op disktest.Op) error {
		if op.Kind == disktest.OpRead {
			return syscall.EIO
		}
		return nil
	})
	release(syscall.EIO)
	r.awaitLoad()
	r.disk.Intercept(nil)
	if lost := r.saver.Stats().LoadLost; lost != 100 {
		t.Errorf("%d items lost", lost)
	}
	r.do(deleting("key00000"))
	r.reboot()
	r.start().expect("key00000", "")
}

func TestFirstChangeWaitsUntilTheSaveIsOutdated(t *testing.T) {
	t.Parallel()
	r := saved(t, 0)
	reached, release := r.stall(disktest.OpSync, "manifest")
	r.launch()
	<-reached
	var value string
	r.expectVerdict("a read", getting("key", &value), persist.Send)
	r.expectVerdict("a change", deleting("key"), persist.Hold)
	release(nil)
	r.expect("key", "")
	r.reboot()
	r.start().expect("key", "")
}

// importOnMiss imports a key at the last moment at which a load could.
type importOnMiss struct {
	cache.Observer
	transfer *transfer.Transfer
}

func (o importOnMiss) Missed(h hash.Hash) persist.Ticket {
	o.transfer.Import([]transfer.Entry{{Item: transfer.Item{Key: []byte("key"), Hash: h}, Value: []byte("loaded")}}, func(*transfer.Entry) bool { return true })
	return 0
}

func TestImportDuringAMissMakesItAHit(t *testing.T) {
	t.Parallel()
	r := newRig(t, 0).start()
	r.cache.Shards.Observe(importOnMiss{r.saver.Observer(), r.cache.NewTransfer()})
	r.expect("key", "loaded")
}

func TestSaveHoldsOneBatchAtATime(t *testing.T) {
	t.Parallel()
	const budget, valueLen, count = 100_000, 60_000, 40
	r := newRig(t, 0)
	r.limits.BatchBytes = budget
	r.start().fill("key", 2000)
	for i := range count {
		r.do(setting(numbered("large", i), noise(fmt.Sprint(i), valueLen)))
	}
	r.disk.Intercept(func(op disktest.Op) error {
		if op.Kind == disktest.OpWrite && op.Extent.Len > budget+valueLen+8192 {
			t.Errorf("a write of %d bytes", op.Extent.Len)
		}
		return nil
	})
	r.stop()
	r.reboot()
	r.start().expectCount("key", 2000, 2000)
	for i := range count {
		r.expect(numbered("large", i), noise(fmt.Sprint(i), valueLen))
	}
	if loaded := r.saver.Stats(); loaded.LoadSkipped != 0 {
		t.Errorf("some were saved twice: %+v", loaded)
	}
}

func TestFolderThatWasRemovedIsMadeAgainAtTheStop(t *testing.T) {
	inBothModes(t, func(t *testing.T, checkpoint time.Duration) {
		r := newRig(t, checkpoint).start()
		r.fill("key", 10)
		names, _ := r.disk.List(dir)
		for _, name := range names {
			must(t, r.disk.Remove(dir+"/"+name))
		}
		r.stop()
		r.reboot()
		r.start().expectCount("key", 10, 10)
	})
}
