package mmapstore

import (
	"bytes"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/warmcached/warmcached/internal/disk/disktest"
)

// modelDisk is what the syncs so far have put on the disk, of a folder with one file. It
// grants only what POSIX does: msync saves a mapping's bytes, and fsync the length and the
// bytes of write calls. On Linux either would do for both.
type modelDisk struct {
	t      *testing.T
	folder string

	synced     []byte
	length     int
	name       string
	beforeSync func()
}

func newModelDisk(t *testing.T) *modelDisk {
	d := &modelDisk{t: t, folder: t.TempDir(), synced: make([]byte, 2*MinSize), beforeSync: func() {}}
	realMsync, realFsync := msync, fsync
	t.Cleanup(func() { msync, fsync = realMsync, realFsync })
	msync = func(mapped []byte, _ int) error {
		d.beforeSync()
		copy(d.synced, mapped)
		return nil
	}
	fsync = func(handle *os.File) error {
		d.beforeSync()
		if handle.Name() == d.folder {
			d.name = filepath.Base(d.path())
			return nil
		}
		current := d.current()
		d.length = len(current)
		if d.length < PageSize { // Nothing of it has been written through the mapping.
			clear(d.synced)
			copy(d.synced, current)
		}
		return nil
	}
	return d
}

func (d *modelDisk) path() string {
	entries, err := os.ReadDir(d.folder)
	must(d.t, err)
	return filepath.Join(d.folder, entries[0].Name())
}

func (d *modelDisk) current() []byte {
	image, err := os.ReadFile(d.path())
	must(d.t, err)
	return image
}

func (d *modelDisk) create() *File {
	f, err := Open(filepath.Join(d.folder, "cache"), Options{Create: true, BootID: BootID{1}})
	must(d.t, err)
	must(d.t, f.Format(MinSize, Superblock{Shards: 1}, func() { scribble(f, ShardID(0).Header(ControlSection), "header") }))
	return f
}

func scribble(f *File, off Offset, text string) {
	f.View(off).Write(0, bytes.Repeat([]byte(text), 500))
}

// cutPower reboots on several of the files that a power cut could leave now. Each must
// open, in one of the given conditions if any are given, and be whole if it is trusted.
func (d *modelDisk) cutPower(conditions ...Condition) {
	d.t.Helper()
	current, path := d.current(), filepath.Join(d.t.TempDir(), "after")
	losses := slices.Concat([]disktest.Loss{disktest.LoseAll, disktest.LoseNone}, slices.Repeat([]disktest.Loss{disktest.Reorder}, 8))
	for seed, loss := range losses {
		image := disktest.Survivors(loss, rand.New(rand.NewPCG(uint64(seed), 0)), d.synced[:len(current)], current)
		if loss == disktest.LoseAll {
			image = image[:d.length]
		}
		must(d.t, os.WriteFile(path, image, 0o600))
		f, err := Open(path, Options{ReadOnly: true, BootID: BootID{2}})
		if err != nil {
			d.t.Fatalf("after %v: %v", loss, err)
		}
		condition := f.Status().Condition
		must(d.t, f.Close())
		if conditions != nil && !slices.Contains(conditions, condition) {
			d.t.Fatalf("after %v the condition is %d, want one of %d", loss, condition, conditions)
		}
		if condition.Trusted() && (len(image) != len(current) || !bytes.Equal(image[PageSize:], current[PageSize:])) {
			d.t.Fatalf("after %v the file is trusted, but has lost writes", loss)
		}
	}
}

func TestPowerCutDuringCreationLeavesAFileThatIsOurs(t *testing.T) {
	d := newModelDisk(t)
	d.beforeSync = func() { d.cutPower(Blank, Rebooted) }
	f := d.create()
	d.cutPower(Rebooted)
	if d.name != "cache" {
		t.Error("the file's name was not synced")
	}
	must(t, f.Abandon())
}

func TestPowerCutDuringACloseLeavesNoMixedFileTrusted(t *testing.T) {
	d := newModelDisk(t)
	f := d.create()
	must(t, f.Grow(2*MinSize))
	scribble(f, MinSize, "item")
	d.beforeSync = func() { d.cutPower() }
	must(t, f.Close())
	d.cutPower(Closed)
}

func TestPowerCutAfterTheFirstChangeIsNoticed(t *testing.T) {
	d := newModelDisk(t)
	must(t, d.create().Close())
	d.cutPower(Closed)
	f, err := Open(d.path(), Options{BootID: BootID{1}})
	must(t, err)
	must(t, f.Begin())
	scribble(f, PageSize, "change")
	d.cutPower(Rebooted)
	must(t, f.Abandon())
}

func TestPowerCutDuringARenameLeavesOneWholeFile(t *testing.T) {
	d := newModelDisk(t)
	f := d.create()
	scribble(f, PageSize, "item")
	d.beforeSync = func() {
		if filepath.Base(d.path()) == "new" && !bytes.Equal(d.synced[:d.length], d.current()) {
			t.Error("the new name can reach the disk before the contents")
		}
	}
	must(t, f.Rename(filepath.Join(d.folder, "new")))
	if d.name != "new" {
		t.Error("the new name was not synced")
	}
	must(t, f.Abandon())
}
