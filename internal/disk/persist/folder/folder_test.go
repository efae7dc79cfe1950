package folder

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/cache/transfer"
	"github.com/warmcached/warmcached/internal/disk"
	"github.com/warmcached/warmcached/internal/disk/disktest"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

const (
	dir  = "/saved"
	seed = 7
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t testing.TB, d disk.FS) *Folder {
	t.Helper()
	f, err := Open(d, dir, Options{Create: true})
	must(t, err)
	return f
}

func key(i int) string { return fmt.Sprint("key", i) }

func hashes(from, to int) (list []hash.Hash) {
	for i := from; i < to; i++ {
		list = append(list, hash.Sum(seed, []byte(key(i))))
	}
	return list
}

// sample writes a base of 300 keys, a generation that replaces 0-49 and removes 50-99,
// and a journal that names 100-169 in two writes. It returns what counts.
func sample(t testing.TB, d disk.FS) (Manifest, map[string]string) {
	f := open(t, d)
	defer f.Close()
	items, err := f.CreateItems()
	must(t, err)
	want := map[string]string{}
	write := func(count int, value string) {
		var batch Batch
		for i := range count {
			want[key(i)] = value + key(i)
			batch.Add(Band(i%10), &transfer.Item{Key: []byte(key(i))}, [][]byte{[]byte(value), []byte(key(i))})
		}
		must(t, items.Append(&batch))
	}
	write(300, strings.Repeat("old", 30))
	_, err = items.Commit()
	must(t, errors.Join(err, items.NextGeneration(hashes(0, 100))))
	write(50, "new")
	m := Manifest{State: Checkpointed, Seed: seed}
	m.Items, err = items.Commit()
	must(t, err)
	journal, err := f.CreateJournal(8, 1<<20)
	must(t, err)
	m.Journal = journal.Head()
	must(t, errors.Join(f.Commit(m), journal.Append(hashes(100, 165)), journal.Append(hashes(165, 170))))
	for i := 50; i < 170; i++ {
		delete(want, key(i))
	}
	return m, want
}

// contents returns what a start would load.
func contents(d disk.FS) (map[string]string, Report, error) {
	f, err := Open(d, dir, Options{ReadOnly: true})
	if err != nil {
		return nil, Report{}, err
	}
	defer f.Close()
	if !f.Manifest().State.Current() {
		return nil, Report{}, errors.New("not current")
	}
	snapshot, err := f.OpenSnapshot(f.Manifest())
	if err != nil {
		return nil, Report{}, err
	}
	defer snapshot.Close()
	found := map[string]string{}
	report, err := snapshot.Walk(context.Background(), 1, func(_ int, entries []transfer.Entry, _ int) {
		for _, e := range entries {
			found[string(e.Key)] = string(e.Value)
		}
	})
	return found, report, err
}

func clone(d *disktest.Disk) *disktest.Disk { return d.AfterPowerCut(disktest.LoseAll, nil) }

func overwrite(t *testing.T, d disk.FS, path string, offset int64, b []byte) {
	file, err := d.Open(path, 0)
	must(t, err)
	_, err = file.WriteAt(b, offset)
	must(t, errors.Join(err, file.Close()))
}

func expectSubset(t *testing.T, what string, got, want map[string]string) {
	t.Helper()
	for key, value := range got {
		if want[key] != value {
			t.Fatalf("%s: %s came back as %q", what, key, value)
		}
	}
}

func TestLaterChangesSupersedeItems(t *testing.T) {
	d := disktest.New()
	m, want := sample(t, d)
	got, report, err := contents(clone(d))
	if err != nil || !maps.Equal(got, want) || report.Superseded != 170 || report.Lost != 0 {
		t.Fatalf("%d items, want %d; %+v, %v", len(got), len(want), report, err)
	}
	snapshot, err := open(t, d).OpenSnapshot(m)
	must(t, err)
	var hottest, coldest []string
	_, _ = snapshot.Walk(t.Context(), 1, func(_ int, entries []transfer.Entry, _ int) {
		for _, e := range entries {
			hottest = append(hottest, string(e.Value))
		}
	})
	_, _ = snapshot.WalkColdestFirst(t.Context(), func(e *transfer.Entry) { coldest = append(coldest, string(e.Value)) })
	slices.Reverse(coldest)
	if !slices.Equal(hottest, coldest) || hottest[0] != "newkey0" || hottest[1] != "newkey10" {
		t.Errorf("hottest first: %q...; the reverse of coldest first: %q...", hottest[:3], coldest[:3])
	}
}

func TestDamageCostsOnlyItsBlock(t *testing.T) {
	d := disktest.New()
	_, want := sample(t, d)
	names, _ := d.List(dir)
	for _, name := range names {
		path := dir + "/" + name
		file, _ := d.Open(path, disk.ReadOnly)
		size, _ := file.Size()
		for offset := int64(0); offset < size; offset += disk.SectorSize {
			what, damaged := fmt.Sprint(name, " at ", offset), clone(d)
			overwrite(t, damaged, path, offset, bytes.Repeat([]byte{0xa5}, disk.SectorSize))
			got, report, err := contents(damaged)
			expectSubset(t, what, got, want)
			const threeBlocks = 60
			if lost := len(want) - len(got); err != nil || lost > threeBlocks || lost > int(report.Lost) {
				t.Fatalf("%s cost %d items: %+v, %v", what, lost, report, err)
			}
			cut, _ := damaged.Open(path, 0)
			must(t, cut.Truncate(offset))
			got, _, _ = contents(damaged)
			expectSubset(t, "cutting "+what, got, want)
		}
	}
}

func TestLosingBothCopiesOfARemovalDropsWhatItCovered(t *testing.T) {
	d := disktest.New()
	m, want := sample(t, d)
	f := open(t, d)
	itemsPath, journalPath := f.dataPath(itemsPrefix, m.Items.ID), f.dataPath(journalPrefix, m.Journal.ID)
	blank := make([]byte, disk.SectorSize)
	for offset := int64(0); offset+disk.PageSize < m.Items.Size; offset += disk.PageSize {
		damaged := clone(d)
		overwrite(t, damaged, itemsPath, offset, blank)
		overwrite(t, damaged, itemsPath, offset+disk.PageSize, blank)
		got, _, _ := contents(damaged)
		expectSubset(t, fmt.Sprint("two pages at ", offset), got, want)
	}
	for slot := range int64(2) { // All but those of the last write.
		damaged := clone(d)
		overwrite(t, damaged, journalPath, slot*disk.PageSize, blank)
		overwrite(t, damaged, journalPath, m.Journal.ringLen()+slot*disk.PageSize, blank)
		if _, _, err := contents(damaged); !errors.Is(err, errJournalDamaged) {
			t.Errorf("without slot %d: %v", slot, err)
		}
	}
	wiped := clone(d)
	overwrite(t, wiped, journalPath, 0, make([]byte, 2*m.Journal.ringLen()))
	if _, _, err := contents(wiped); !errors.Is(err, errJournalDamaged) {
		t.Errorf("with a wiped journal: %v", err)
	}
}

func TestHoleInBothRingsIsNeverTakenForTheEnd(t *testing.T) {
	const appends, hole = 400, 512 << 10
	for name, c := range map[string]struct {
		from           int64
		idle, loseNote bool
	}{
		"in the middle":                        {from: 50},
		"in the middle, and the note is lost":  {from: 50, loseNote: true},
		"over the end of a journal that works": {from: appends - slotsPerNote - 1},
		"over the last write of an idle one":   {from: appends, idle: true},
	} {
		d := disktest.New()
		f := open(t, d)
		journal, err := f.CreateJournal(1024, 1<<30)
		must(t, err)
		head, path := journal.Head(), f.dataPath(journalPrefix, journal.Head().ID)
		for i := range appends {
			must(t, journal.Append(hashes(i, i+1)))
		}
		if c.idle {
			must(t, journal.NoteEnd())
		}
		if c.loseNote {
			overwrite(t, d, path, head.endNoteAt(), make([]byte, disk.PageSize))
		}
		file, _ := d.Open(path, disk.ReadOnly)
		if got, err := readJournal(file, head); len(got) != appends || err != nil || head.SlotLen != disk.PageSize {
			t.Fatalf("%s: before the damage, %d hashes in slots of %d bytes: %v", name, len(got), head.SlotLen, err)
		}
		for _, ring := range []int64{0, head.ringLen()} {
			overwrite(t, d, path, ring+c.from*disk.PageSize, make([]byte, hole))
		}
		if got, err := readJournal(file, head); !errors.Is(err, errJournalDamaged) {
			t.Errorf("%s: %d hashes, %v", name, len(got), err)
		}
	}
}

func TestJournalGoesRoundAndFillsUp(t *testing.T) {
	d := disktest.New()
	f := open(t, d)
	journal, err := f.CreateJournal(8, 1<<20)
	must(t, err)
	for lap := range 5 {
		head, n := journal.Head(), 0
		journal.Release(head)
		for err = nil; err == nil; n += 600 {
			err = journal.Append(hashes(lap+n, lap+n+600))
		}
		file, _ := clone(d).Open(f.dataPath(journalPrefix, head.ID), disk.ReadOnly)
		got, readErr := readJournal(file, head)
		if !errors.Is(err, ErrJournalFull) || readErr != nil || !slices.Equal(got, hashes(lap, lap+1800)) {
			t.Fatalf("lap %d: %d hashes, %v, %v", lap, len(got), err, readErr)
		}
	}
}

// Only the first of many busy appends writes to room that was merely reserved, and its zeros cost no record.
func TestBusyJournalWritesZerosAheadOnItsFirstLapOnly(t *testing.T) {
	const slots = 200
	d := disktest.New()
	f := open(t, d)
	journal, err := f.CreateJournal(slots, 4<<20)
	must(t, err)
	var zeroed int64
	d.Intercept(func(op disktest.Op) error {
		if op.Kind == disktest.OpWrite && op.Extent.Len > disk.SectorSize {
			zeroed += op.Extent.Len / disk.PageSize
		}
		return nil
	})
	for round := range 3 {
		head := journal.Head()
		journal.Release(head)
		for n := range slots - 1 {
			must(t, journal.Append(hashes(n*busyAppend, (n+1)*busyAppend)))
		}
		file, _ := clone(d).Open(f.dataPath(journalPrefix, head.ID), disk.ReadOnly)
		got, err := readJournal(file, head)
		if err != nil || !slices.Equal(got, hashes(0, (slots-1)*busyAppend)) || zeroed != 2*(slots-1) {
			t.Fatalf("round %d: %d hashes, %v, and %d slots zeroed", round, len(got), err, zeroed)
		}
	}
}

// Short appends come between the busy ones, so the zeros start right behind synced slots.
func TestBusyJournalSurvivesAPowerCutAtEveryWriteAndSync(t *testing.T) {
	d, random := disktest.New(), rand.New(rand.NewPCG(1, 1))
	f := open(t, d)
	journal, err := f.CreateJournal(72, 4<<20)
	must(t, err)
	head, synced, begun := journal.Head(), 0, 0
	d.Intercept(func(disktest.Op) error {
		for _, loss := range disktest.Losses {
			file, err := d.AfterPowerCut(loss, random).Open(f.dataPath(journalPrefix, head.ID), disk.ReadOnly)
			must(t, err)
			got, err := readJournal(file, head)
			if err != nil || !slices.Equal(got, hashes(0, synced)) && !slices.Equal(got, hashes(0, begun)) {
				t.Fatalf("found %d hashes, want %d or %d: %v", len(got), synced, begun, err)
			}
		}
		return nil
	})
	for n := range 70 {
		begun += []int{1, busyAppend}[n%2]
		must(t, journal.Append(hashes(synced, begun)))
		synced = begun
	}
}

// Each append has a page to itself, in case that is one physical sector, but writes only what it needs.
func TestShortAppendWritesOneSectorOfItsOwnPage(t *testing.T) {
	d := disktest.New()
	f := open(t, d)
	journal, err := f.CreateJournal(8, 1<<20)
	must(t, err)
	must(t, journal.Append(hashes(1000, 4000))) // The next lap has these behind its blocks.
	head := journal.Head()
	journal.Release(head)
	pages := map[int64]bool{}
	d.Intercept(func(op disktest.Op) error {
		if op.Kind == disktest.OpWrite {
			page := op.Extent.Offset / disk.PageSize
			if op.Extent.Len != disk.SectorSize || pages[page] {
				t.Errorf("it wrote %+v", op.Extent)
			}
			pages[page] = true
		}
		return nil
	})
	for n := 0; n < 60; n += 10 {
		must(t, journal.Append(hashes(n, n+10)))
	}
	file, _ := clone(d).Open(f.dataPath(journalPrefix, head.ID), disk.ReadOnly)
	if got, err := readJournal(file, head); err != nil || !slices.Equal(got, hashes(0, 60)) || len(pages) != 12 {
		t.Errorf("%d hashes in %d pages, %v", len(got), len(pages), err)
	}
}

// A commit that returned survives a power cut and then the loss of either copy. One that
// did not leaves the old manifest or the new.
func TestManifestSurvivesPowerCutsAndKills(t *testing.T) {
	d, random := disktest.New(), rand.New(rand.NewPCG(1, 1))
	var oldest, newest uint64
	check := func(disktest.Op) error {
		for i := range 400 {
			after := d.AfterPowerCut(disktest.Losses[i%len(disktest.Losses)], random)
			if run := open(t, after).Manifest().Run; run < oldest || run > newest {
				t.Fatalf("found run %d, want %d to %d", run, oldest, newest)
			}
		}
		return nil
	}
	d.Intercept(check)
	f := open(t, d)
	for newest = 1; newest < 4; newest++ {
		must(t, f.Commit(Manifest{Label: mmapstore.Label{Run: newest}}))
		oldest = newest
		for _, offset := range []int64{0, disk.PageSize} {
			damaged := clone(d)
			overwrite(t, damaged, dir+"/manifest", offset+30, []byte("xx"))
			if run := open(t, damaged).Manifest().Run; run != newest {
				t.Fatalf("with a damaged copy, found run %d, want %d", run, newest)
			}
		}
	}
	// A kill between the second write and its sync. The next process sees two copies that
	// agree, and acts on them before it commits.
	page := (&Manifest{Sequence: 10, Label: mmapstore.Label{Run: newest}}).encode()
	_, err := f.file.WriteAt(page, 0)
	must(t, errors.Join(err, f.file.Sync()))
	_, err = f.file.WriteAt(page, disk.PageSize)
	must(t, errors.Join(err, f.Close()))
	oldest, newest = newest, newest+1
	must(t, open(t, d).Commit(Manifest{Label: mmapstore.Label{Run: newest}, Learned: 1})) // The last field too, for more ways to tear.
}

func TestInvalidateRemovesItemsThatItCannotMark(t *testing.T) {
	d := disktest.New()
	sample(t, d)
	d.Intercept(disktest.ReadOnly)
	f := open(t, d)
	if err := f.Invalidate(Manifest{State: Serving}); !errors.Is(err, syscall.EROFS) || !f.MayBeLoaded() {
		t.Fatalf("on a read-only disk: %v", err)
	}
	d.Intercept(func(op disktest.Op) error {
		if op.Kind == disktest.OpWrite {
			return syscall.EIO
		}
		return nil
	})
	if err := f.Invalidate(Manifest{State: Serving}); err == nil || f.MayBeLoaded() {
		t.Fatalf("on a disk that fails its writes: %v", err)
	}
	if got, _, err := contents(clone(d)); err == nil {
		t.Errorf("%d items can still be loaded", len(got))
	}
}

func TestNothingIsCommittedAfterAFailedSync(t *testing.T) {
	d := disktest.New()
	items, err := open(t, d).CreateItems()
	must(t, err)
	d.Intercept(func(op disktest.Op) error {
		if op.Kind == disktest.OpSync {
			return syscall.EIO
		}
		return nil
	})
	_, first := items.Commit()
	d.Intercept(nil)
	if _, second := items.Commit(); first == nil || second == nil {
		t.Errorf("the commits gave %v and %v", first, second)
	}
}

func TestRefusedFoldersAreUntouched(t *testing.T) {
	newer := disk.AppendBlock(le.AppendUint32([]byte(magic), Version+1), kindManifest, Version+1, []byte("later"))
	for _, test := range []struct {
		name     string
		contents []byte
		want     error
	}{
		{"notes.txt", []byte("mine"), ErrForeign},
		{"manifest", []byte(`{"layers": []}`), ErrForeign},
		{"manifest", newer, ErrNewer},
		{"lost+found", nil, nil},
	} {
		d := disktest.New()
		_, err := d.Open(dir+"/"+test.name, disk.Create)
		must(t, err)
		overwrite(t, d, dir+"/"+test.name, 0, test.contents)
		written := d.Written()
		_, err = Open(d, dir, Options{Create: true})
		names, _ := d.List(dir)
		if !errors.Is(err, test.want) || err != nil && (len(names) != 1 || d.Written() != written) {
			t.Errorf("a folder with %s: %v, and it has %q", test.name, err, names)
		}
	}
	d := disktest.New()
	open(t, d)
	if _, err := Open(d, dir, Options{Create: true}); !errors.Is(err, disk.ErrLocked) {
		t.Errorf("a folder in use: %v", err)
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(appendItem(nil, &transfer.Item{Key: []byte("k"), Expiry: 1, ClientFlags: 2, Flags: slabs.ItemOnFlash}, [][]byte{[]byte("value")}))
	f.Add(encodeIndex(Place{}, []blockRef{{Place: Place{Len: 9}, kind: kindItems}}))
	f.Fuzz(func(t *testing.T, b []byte) {
		decodeIndex(nil, b, 1<<20)
		new(packer).unpack(b)
		if unpacked, ok := new(packer).unpack(new(packer).pack(bytes.Repeat(b, 3))); !ok || !bytes.Equal(unpacked, bytes.Repeat(b, 3)) {
			t.Errorf("%q was unpacked as %q", b, unpacked)
		}
		var e, again transfer.Entry
		if _, ok := decodeItem(b, &e); !ok {
			return
		}
		rest, ok := decodeItem(appendItem(nil, &e.Item, [][]byte{e.Value}), &again)
		if !ok || len(rest) > 0 || fmt.Sprint(e) != fmt.Sprint(again) {
			t.Errorf("%+v came back as %+v", e, again)
		}
	})
}

func TestNewFilesSurviveAPowerCut(t *testing.T) {
	d := disktest.New()
	f := open(t, d)
	_, itemsErr := f.CreateItems()
	_, journalErr := f.CreateJournal(8, 1<<20)
	must(t, errors.Join(itemsErr, journalErr))
	if names, _ := clone(d).List(dir); len(names) != 3 {
		t.Errorf("the folder has %q", names)
	}
}
