package flash

import (
	"bytes"
	"errors"
	"io/fs"
	"slices"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/warmcached/warmcached/internal/disk"
	"github.com/warmcached/warmcached/internal/disk/disktest"
)

var fileA, fileB = File{Path: "/a", Size: 2 * mb}, File{Path: "/b", Size: 2 * mb}

// failing returns an interceptor that fails one kind of operation on one file.
func failing(path string, kind disktest.OpKind, err error) func(disktest.Op) error {
	return func(op disktest.Op) error {
		if op.Path == path && op.Kind == kind {
			return err
		}
		return nil
	}
}

// frozen blocks the writes to one file until the returned function is called.
func frozen(d *disktest.Disk, path string) (thaw func()) {
	thawed := make(chan struct{})
	d.Intercept(func(op disktest.Op) error {
		if op.Path == path && op.Kind == disktest.OpWrite {
			<-thawed
		}
		return nil
	})
	return func() {
		close(thawed)
		synctest.Wait()
	}
}

// writeAndRead writes batches that end inside segments and across them, and checks each.
func writeAndRead(t *testing.T, s *Store) {
	t.Helper()
	for _, size := range []int{1000, 200_000, 1000, 200_000} {
		if readable(t, s, write(t, s, size, 10)) != 2 {
			t.Fatalf("a value of %d bytes cannot be read", size)
		}
	}
}

func TestWritesGoOnWhileOneDiskFails(t *testing.T) {
	for _, path := range []string{fileA.Path, fileB.Path} {
		for name, fault := range map[string]func(disktest.Op) error{
			"dead":      disktest.Dead(path),
			"read-only": failing(path, disktest.OpWrite, syscall.EROFS),
			"full":      failing(path, disktest.OpWrite, syscall.ENOSPC),
		} {
			t.Run(path+" "+name, func(t *testing.T) {
				d := disktest.New()
				s := open(t, d, fileA, fileB)
				before := write(t, s, 1000, 200_000)
				d.Intercept(fault)
				writeAndRead(t, s)
				s.Retry()
				if u := s.Usage(); s.Failing() != 1 || u.Writable != u.Slots/2 {
					t.Errorf("%d files are failing, with %+v", s.Failing(), u)
				}
				d.Intercept(nil)
				s.Retry()
				if u := s.Usage(); s.Failing() != 0 || u.Free != u.Slots-u.Used || readable(t, s, before) != 2 {
					t.Errorf("afterwards %d files are failing, with %+v", s.Failing(), u)
				}
				writeAndRead(t, s)
			})
		}
	}
}

func TestStalledDiskIsLeftOutUntilItsWriteHasLanded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := disktest.New()
		s := open(t, d, fileA, fileB)
		thaw := frozen(d, fileA.Path)
		writeAndRead(t, s)
		s.Sync()
		s.Retry()
		if s.Failing() != 1 {
			t.Error("the slots of a disk with a write under way are given out")
		}
		thaw()
		if s.Failing() != 0 {
			t.Error("the disk is not used again")
		}
	})
}

func TestDeviceIsNotWritableWhileAnOperationIsLate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		device := open(t, disktest.New(), fileA).home
		err := device.run(time.Second, func() error { time.Sleep(time.Minute); return nil })
		during := device.writable()
		time.Sleep(time.Minute)
		if !errors.Is(err, errStalled) || during || !device.writable() {
			t.Errorf("the operation gives %v; writable during it: %t, and after it: %t", err, during, device.writable())
		}
	})
}

func TestStalledWriteKeepsTheLockAfterClose(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := disktest.New()
		s := open(t, d, fileA)
		thaw := frozen(d, fileA.Path)
		var b Batch
		b.Add([]byte("key"))
		writeErr := s.Write(&b, 0)
		must(t, s.Close())
		_, err := Open(Options{Files: []File{fileA}, FS: d})
		if !errors.Is(writeErr, errStalled) || !errors.Is(err, disk.ErrLocked) {
			t.Errorf("the write gives %v, and another open %v", writeErr, err)
		}
		thaw()
		open(t, d, fileA)
	})
}

func TestFailedSyncGivesUpOnlyTheUnsyncedValuesOfItsDisk(t *testing.T) {
	d := disktest.New()
	s := open(t, d, fileA, fileB)
	const whole = minSegmentLen - 100 // Each takes a segment, and the files take turns.
	synced := [][]Ref{write(t, s, whole), write(t, s, whole)}
	s.Sync()
	onA, onB := write(t, s, whole), write(t, s, 1000)
	d.Intercept(failing(fileB.Path, disktest.OpSync, syscall.EIO))
	s.Sync()
	if s.Has(onB[0]) {
		t.Error("the unsynced value is kept")
	}
	d.Intercept(nil)
	s.Retry()
	later := write(t, s, 1000)
	s.Sync()
	for _, store := range []*Store{s, open(t, d.AfterPowerCut(disktest.LoseAll, nil), fileA, fileB)} {
		for i, refs := range append(synced, onA, later) {
			if readable(t, store, refs) != 1 {
				t.Errorf("value %d is lost", i)
			}
		}
		if store.Has(onB[0]) {
			t.Error("the unsynced value is back")
		}
	}
}

// saveIn writes a manifest, and an items file of so many segments, as a save does.
func saveIn(s *Store, name string, segments int) error {
	folder, path := s.Folder()
	if err := folder.MakeFolder(path); err != nil {
		return err
	}
	for _, w := range []struct {
		name   string
		length int
	}{{name, segments * minSegmentLen}, {manifestName, disk.PageSize}} {
		file, err := folder.Open(path+"/"+w.name, disk.Create)
		if err != nil {
			return err
		}
		_, err = file.WriteAt(bytes.Repeat([]byte{7}, w.length), 0)
		if err = errors.Join(err, file.Sync()); err != nil {
			return err
		}
	}
	return nil
}

// savedIn reports whether all that saveIn wrote can be read.
func savedIn(s *Store, name string, segments int) bool {
	folder, path := s.Folder()
	file, err := folder.Open(path+"/"+name, disk.ReadOnly)
	if err != nil {
		return false
	}
	b := disk.Buffer(segments * minSegmentLen)
	_, err = file.ReadAt(b, 0)
	return err == nil && bytes.Count(b, []byte{7}) == len(b) && s.home.hasManifest()
}

const oldItems, newItems = "items-0000000000000001", "items-0000000000000002"

func TestFolderAvoidsADiskThatHasDiedUnnoticed(t *testing.T) {
	d := disktest.New()
	s := open(t, d, fileA, fileB)
	d.Intercept(disktest.Dead(fileB.Path))
	must(t, saveIn(s, newItems, 4))
	if !savedIn(open(t, d.AfterPowerCut(disktest.LoseAll, nil), fileA, fileB), newItems, 4) {
		t.Error("the save is not whole")
	}
}

func TestFolderWaitsForAHomeThatIsOnlySlow(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := disktest.New()
		s := open(t, d, fileA)
		folder, path := s.Folder()
		file, err := folder.Open(path+"/"+newItems, disk.Create)
		must(t, err)
		thaw, done := frozen(d, fileA.Path), make(chan error, 1)
		go func() { done <- file.Allocate(1) }()
		time.Sleep(10 * longTimeout)
		thaw()
		must(t, <-done)
	})
}

// A removal stands in for a manifest that cannot be written, so it must not seem to succeed.
func TestFileWithPartsOnADeadDiskIsNotRemoved(t *testing.T) {
	d := disktest.New()
	s := open(t, d, fileA, fileB)
	must(t, saveIn(s, oldItems, 4))
	folder, path := s.Folder()
	d.Intercept(disktest.Dead(fileB.Path))
	for range 2 {
		err := folder.Remove(path + "/" + oldItems)
		names, _ := folder.List(path)
		if !errors.Is(err, syscall.EIO) || !slices.Contains(names, oldItems) {
			t.Errorf("the removal gives %v, and leaves %v", err, names)
		}
	}
	d.Intercept(nil)
	must(t, folder.Remove(path+"/"+oldItems))
	if used := open(t, d.AfterPowerCut(disktest.LoseAll, nil), fileA, fileB).Usage().Used; used != 0 {
		t.Errorf("%d parts outlast a power cut", used)
	}
}

func TestDiskThatWasReadOnlyAtTheStartKeepsItsContentsAndIsUsedAgain(t *testing.T) {
	d := disktest.New()
	s := open(t, d, fileA)
	refs := write(t, s, 1000)
	must(t, errors.Join(saveIn(s, oldItems, 1), s.Close()))
	d.Intercept(disktest.ReadOnly)
	s = open(t, d, fileA)
	if err := saveIn(s, newItems, 1); !errors.Is(err, syscall.EROFS) {
		t.Errorf("a save gives %v", err)
	}
	d.Intercept(nil)
	must(t, saveIn(s, newItems, 1))
	writeAndRead(t, s)
	if readable(t, s, refs) != 1 || !savedIn(s, oldItems, 1) {
		t.Error("the contents are lost")
	}
	if _, err := Open(Options{Files: []File{fileA}, FS: d, ReadOnly: true}); !errors.Is(err, disk.ErrLocked) {
		t.Errorf("the lock is not exclusive: %v", err)
	}
}

func TestFileThatAnotherProcessReadsStaysReadOnly(t *testing.T) {
	d := disktest.New()
	must(t, open(t, d, fileA).Close())
	d.Intercept(disktest.ReadOnly)
	s, other := open(t, d, fileA), open(t, d, fileA)
	d.Intercept(nil)
	s.Retry()
	other.Retry()
	if s.Failing()+other.Failing() != 2 {
		t.Error("one of them writes")
	}
	must(t, other.Close())
	s.Retry()
	writeAndRead(t, s)
}

func TestDiskThatFailsAtTheStartComesInWithoutItsSave(t *testing.T) {
	for name, fault := range map[string]func(disktest.Op) error{
		"dead":       disktest.Dead(fileA.Path),
		"unreadable": failing(fileA.Path, disktest.OpRead, syscall.EIO),
	} {
		t.Run(name, func(t *testing.T) {
			d := disktest.New()
			s := open(t, d, fileA)
			must(t, errors.Join(saveIn(s, oldItems, 1), s.Close()))
			d.Intercept(fault)
			s = open(t, d, fileA)
			folder, path := s.Folder()
			if _, err := folder.List(path); !errors.Is(err, fs.ErrNotExist) || !IsDiskFault(folder.MakeFolder(path)) {
				t.Errorf("the folder is there: %v", err)
			}
			d.Intercept(nil)
			s.Retry()
			after := open(t, d.AfterPowerCut(disktest.LoseAll, nil), fileA)
			if s.Usage().Used != 0 || after.home.hasManifest() {
				t.Error("the outdated save is kept")
			}
			writeAndRead(t, s)
			must(t, saveIn(s, newItems, 1))
		})
	}
}

func TestFileThatCannotBeMadeAtTheStartIsMadeLater(t *testing.T) {
	for _, fault := range []func(disktest.Op) error{disktest.ReadOnly, disktest.Full, failing(fileA.Path, disktest.OpSync, syscall.EIO)} {
		d := disktest.New()
		d.Intercept(fault)
		s := open(t, d, fileA)
		d.Intercept(nil)
		must(t, saveIn(s, newItems, 1))
		if s.Capacity() != fileA.Size || !savedIn(open(t, d.AfterPowerCut(disktest.LoseAll, nil), fileA), newItems, 1) {
			t.Errorf("the save is not whole, in %d bytes", s.Capacity())
		}
	}
}

// mountPoint is a path at which another file system can be mounted.
type mountPoint struct{ disk.FS }

func TestDiskThatIsMountedAnewIsUsedOnlyIfItHasTheSameFile(t *testing.T) {
	for name, wantFailing := range map[string]int{"same": 0, "written by another": 1, "another": 1} {
		d := disktest.New()
		mount := &mountPoint{d}
		s := open(t, mount, fileA)
		refs := write(t, s, 1000)
		s.Sync()
		folder, path := s.Folder()
		journal, _ := folder.Open(path+"/journal-0000000000000001", disk.Create)
		_, err := journal.WriteAt(disk.Buffer(disk.PageSize), 0)
		must(t, err)
		d.Intercept(disktest.Dead(fileA.Path))
		mount.FS = d.AfterPowerCut(disktest.LoseAll, nil)
		if name == "another" {
			mount.FS = disktest.New()
		}
		if name != "same" {
			other := open(t, mount.FS, fileA)
			for range 4 {
				writeAndRead(t, other)
			}
			must(t, other.Close())
		}
		_ = s.home.check(syscall.EIO)
		s.Retry()
		if s.Failing() != wantFailing || readable(t, s, refs) != 1-wantFailing {
			t.Errorf("%s: %d files are failing", name, s.Failing())
		}
		if journal.Sync() == nil {
			t.Errorf("%s: a write to the old mount counts as synced", name)
		}
	}
}

func TestCopyOnWriteDiskNeedsNoRoomBeyondTheFile(t *testing.T) {
	for _, blank := range []int64{0, mb} { // An operator may have made the file.
		d := disktest.New()
		d.CopyOnWrite()
		file, err := d.Open(fileA.Path, disk.Create)
		must(t, errors.Join(err, file.Truncate(blank)))
		s := open(t, d, fileA)
		d.Intercept(disktest.Full)
		for range 2 * s.Usage().Slots {
			segment, _ := s.Span(write(t, s, minSegmentLen-100)[0])
			s.Release(segment - 1)
		}
		must(t, saveIn(s, newItems, 1))
	}
}
