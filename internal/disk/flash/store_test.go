package flash

import (
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/warmcached/warmcached/internal/disk"
	"github.com/warmcached/warmcached/internal/disk/disktest"
)

const mb = 1 << 20

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T, system disk.FS, files ...File) *Store {
	t.Helper()
	s, err := Open(Options{Files: files, FS: system})
	must(t, err)
	t.Cleanup(func() { _ = s.Close() })
	return s
}

func valueOf(n, size int) []byte {
	return bytes.Repeat(fmt.Appendf(nil, "<%d>", n), size/3+1)[:size]
}

// write writes one batch, of values that follow from their places in it.
func write(t *testing.T, s *Store, sizes ...int) (refs []Ref) {
	t.Helper()
	var b Batch
	for n, size := range sizes {
		b.Add([]byte("key"), valueOf(n, size))
	}
	must(t, s.Write(&b, 0))
	for i := range b.Len() {
		_, ref := b.At(i)
		refs = append(refs, ref)
	}
	return refs
}

// readable returns how many records can be read, and fails the test for a wrong one.
func readable(t *testing.T, s *Store, refs []Ref) (count int) {
	t.Helper()
	var reads Reads
	defer reads.EndTurn(false)
	for n, ref := range refs {
		record, err := reads.Fetch(s, ref)
		if err == nil && (!record.Is([]byte("key")) || !bytes.Equal(record.Value, valueOf(n, ref.ValueLen))) {
			t.Fatalf("record %d is wrong", n)
		}
		if err == nil {
			count++
		}
	}
	return count
}

func TestPointerHoldsTheLargestRef(t *testing.T) {
	ref := Ref{logLen - recordAlign, 250, 1<<30 - 1}
	if got := ParsePointer(ref.AppendPointer(nil), 250); got != ref {
		t.Errorf("got %+v", got)
	}
}

func TestRecordsSpanSegmentsAndFilesOnARealDisk(t *testing.T) {
	dir := t.TempDir()
	files := []File{{Path: filepath.Join(dir, "a"), Size: MinSize}, {Path: filepath.Join(dir, "b"), Size: MinSize}}
	s := open(t, disk.OS{}, files...)
	refs := write(t, s, 0, 1, 5000, mb, 200_000, 7)
	if _, err := Open(Options{Files: files}); !errors.Is(err, disk.ErrLocked) {
		t.Errorf("a second open: %v", err)
	}
	must(t, s.Close())
	s = open(t, disk.OS{}, files[1], files[0])
	if n := readable(t, s, refs); n != len(refs) {
		t.Errorf("%d records can be read", n)
	}
	s.ReadEach(refs, func(_ Ref, _ Record, err error) bool { must(t, err); return true })
}

// A table that has lost its latest write gives a slot to the segment that was there before.
func TestRecordInAReusedSlotIsNotMistakenForTheOldOne(t *testing.T) {
	s := open(t, disktest.New(), File{Path: "/f", Size: MinSize})
	old := write(t, s, 1000)
	first, _ := s.Span(old[0])
	var b Batch
	b.Add([]byte("key"), valueOf(9, 1000))
	place, _ := s.slots.segment(first)
	_, err := place.file().handle.WriteAt(b.seal(old[0].Position+s.segmentLen), place.offset())
	must(t, err)
	if readable(t, s, old) != 0 || s.Counters.BadChecksums.Load() != 1 {
		t.Error("the record was read")
	}
}

func TestOpenSegmentIsNotReleased(t *testing.T) {
	s := open(t, disktest.New(), File{Path: "/f", Size: MinSize})
	first, last := s.Span(write(t, s, 200_000)[0])
	if s.Release(last) || !s.Release(first) {
		t.Error("the wrong segment was released")
	}
}

func TestSyncedRecordsOutlastAPowerCutAtAnyPoint(t *testing.T) {
	t.Parallel()
	d, random := disktest.New(), rand.New(rand.NewPCG(1, 1))
	file := File{Path: "/f", Size: mb}
	var synced []Ref
	d.Intercept(func(op disktest.Op) error {
		for _, loss := range []disktest.Loss{disktest.LoseAll, disktest.Reorder, disktest.Tear, disktest.Tear, disktest.Tear} {
			if op.Kind != disktest.OpRead && readable(t, open(t, d.AfterPowerCut(loss, random), file), synced) != len(synced) {
				t.Fatalf("%v before %+v loses synced records", loss, op)
			}
		}
		return nil
	})
	s := open(t, d, file)
	refs := write(t, s, 1000, 2000)
	s.Sync()
	synced = refs
	for round := range 8 {
		write(t, s, 100)
		if round%2 == 0 {
			s.Sync()
		}
		must(t, s.Close())
		file.Size += minSegmentLen * int64(round%2)
		s = open(t, d, file)
	}
}

// A power cut can tear whatever is not synced.
func TestCopiesOfTheTableAreNeverBothUnsynced(t *testing.T) {
	d := disktest.New()
	s := open(t, d, File{Path: "/f", Size: MinSize})
	mirrorAt := s.home.file.Load().table.label.mirrorAt()
	unsynced, mirrored := map[int64]bool{}, false
	d.Intercept(func(op disktest.Op) error {
		switch op.Kind {
		case disktest.OpSync:
			clear(unsynced)
		case disktest.OpWrite:
			unsynced[op.Extent.Offset], mirrored = true, mirrored || op.Extent.Offset == mirrorAt
		default:
		}
		if unsynced[tableAt] && unsynced[mirrorAt] {
			t.Errorf("both are, at %+v", op)
		}
		return nil
	})
	write(t, s, 1000)
	s.Sync()
	write(t, s, minSegmentLen)
	if !mirrored {
		t.Error("the second copy was never written")
	}
}

func TestSecondCopyOfTheTableHasAllThatWasSynced(t *testing.T) {
	d, file := disktest.New(), File{Path: "/f", Size: MinSize}
	s := open(t, d, file)
	refs := write(t, s, 1000)
	s.Sync()
	after := d.AfterPowerCut(disktest.LoseAll, nil)
	handle, err := after.Open(file.Path, 0)
	must(t, err)
	_, err = handle.WriteAt(make([]byte, disk.PageSize), tableAt)
	must(t, err)
	if readable(t, open(t, after, file), refs) != 1 {
		t.Error("the record is lost")
	}
}

func TestSyncFailsForAFileWhoseWritesAnothersSyncHasLost(t *testing.T) {
	d := disktest.New()
	s := open(t, d, File{Path: "/f", Size: MinSize})
	folder, path := s.Folder()
	journal, err := folder.Open(path+"/journal-0000000000000001", disk.Create)
	must(t, err)
	_, err = journal.WriteAt(disk.Buffer(disk.PageSize), 0)
	must(t, err)
	d.Intercept(func(op disktest.Op) error { return map[bool]error{true: syscall.EIO}[op.Kind == disktest.OpSync] })
	s.Sync()
	d.Intercept(nil)
	if journal.Sync() == nil || journal.Sync() != nil {
		t.Error("the failure was not passed on once")
	}
}

func TestPartThatWasCutOffNeverReadsAsZeros(t *testing.T) {
	d, file := disktest.New(), File{Path: "/f", Size: MinSize}
	s := open(t, d, file)
	folder, path := s.Folder()
	manifest, _ := folder.Open(path+"/manifest", 0)
	journal, _ := folder.Open(path+"/journal-0000000000000001", disk.Create)
	_, err := manifest.WriteAt(bytes.Repeat([]byte{1}, disk.PageSize), 0)
	must(t, errors.Join(err, journal.Allocate(2*minSegmentLen), journal.Sync(), s.home.file.Load().handle.Load().direct.Truncate(slot{s.home, 1}.offset()+disk.PageSize), s.Close()))
	folder, _ = open(t, d, file).Folder()
	journal, err = folder.Open(path+"/journal-0000000000000001", 0)
	must(t, err)
	if _, err := journal.ReadAt(disk.Buffer(disk.PageSize), minSegmentLen+disk.PageSize); err == nil {
		t.Error("it was read")
	}
}

func TestFaultyDisksLeaveAStoreThatWorks(t *testing.T) {
	file := File{Path: "/f", Size: MinSize}
	d := disktest.New()
	d.Intercept(func(op disktest.Op) error { return map[bool]error{true: syscall.ENOSPC}[op.Extent.End() > 3*mb] })
	s := open(t, d, file)
	refs := write(t, s, 1000)
	if slots := s.Usage().Slots; slots < 16 || slots > 24 {
		t.Errorf("a disk with room for 3 MB gives %d slots", slots)
	}
	must(t, s.Close())
	d.Intercept(disktest.ReadOnly)
	if s = open(t, d, file); readable(t, s, refs) != 1 || s.Usage().Free != 0 {
		t.Error("a read-only disk cannot be read, or has free slots")
	}
	must(t, s.Close())
	d.Intercept(func(disktest.Op) error { return syscall.EIO })
	if s = open(t, d, file); s.Has(refs[0]) || !errors.Is(s.Write(&Batch{buffer: disk.Buffer(disk.PageSize)}, 0), ErrNotWritable) {
		t.Error("a failing disk is used")
	}
}

func memcachedItem() []byte {
	item := append(make([]byte, 48+8), "key\x00value\r\n"...)
	le.PutUint32(item[32:], uint32(len("value\r\n")))
	item[38], item[41] = 2, 3
	le.PutUint32(item[28:], crc32.Checksum(item[32:], crc32.MakeTable(crc32.Castagnoli)))
	return item
}

func TestOtherFilesAreRefusedUntouched(t *testing.T) {
	newer := disk.AppendBlock(le.AppendUint32([]byte(magic), Version+1), kindLabel, Version+1, []byte("unknown"))
	for want, contents := range map[string][]byte{
		"not a warmcached flash file: remove": append(make([]byte, 3*mb), "late"...),
		"memcached's extstore file":           append(make([]byte, mb), memcachedItem()...),
		"newer format (version 2":             newer,
	} {
		path := filepath.Join(t.TempDir(), "file")
		must(t, os.WriteFile(path, contents, 0o600))
		_, err := Open(Options{Files: []File{{Path: path, Size: MinSize}}})
		after, _ := os.ReadFile(path)
		if err == nil || !strings.Contains(err.Error(), want) || !bytes.Equal(after, contents) {
			t.Errorf("want %q and no change, got %v", want, err)
		}
	}
}

type signal chan struct{}

func (s signal) Wake() {
	select {
	case s <- struct{}{}:
	default:
	}
}

func TestReadsStayWithinTheirMemory(t *testing.T) {
	const size, limit = 300_000, mb
	s, err := Open(Options{Files: []File{{Path: "/f", Size: MinSize}}, FS: disktest.New(), ReadMemory: limit})
	must(t, err)
	defer s.Close()
	refs, woken := write(t, s, size, size, size, size, size, size), make(signal, 1)
	slow, other := Reads{Waiter: woken}, Reads{Waiter: woken}
	fetch := func(reads *Reads, ref Ref) {
		for _, err := reads.Fetch(s, ref); err != nil; _, err = reads.Fetch(s, ref) {
			<-woken
		}
	}
	for _, ref := range refs[:4] {
		fetch(&slow, ref)
		slow.Lend()
	}
	if _, err := other.Fetch(s, refs[4]); !errors.Is(err, ErrPending) || other.Ahead(s, refs[5]) || s.reader.held.Load() > limit+size {
		t.Errorf("%d bytes are held, and a fetch gives %v", s.reader.held.Load(), err)
	}
	slow.Sent()
	fetch(&other, refs[4])
	other.EndTurn(false)
	if s.reader.held.Load() != 0 {
		t.Errorf("%d bytes are left", s.reader.held.Load())
	}
}
