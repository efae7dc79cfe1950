package mmapstore

import (
	"errors"
	"os"
	"path/filepath"
	"runtime/debug"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

const mb = 1 << 20

var onDemand = Options{Create: true, AllocateInBackground: true}

// smallFilesystem also turns a SIGBUS into a failure of the test.
func smallFilesystem(t *testing.T, size string) string {
	dir := t.TempDir()
	if err := unix.Mount("tmpfs", dir, "tmpfs", 0, "size="+size); err != nil {
		t.Skipf("cannot mount a small filesystem: %v", err)
	}
	t.Cleanup(func() { _ = unix.Unmount(dir, unix.MNT_DETACH) })
	debug.SetPanicOnFault(true)
	return dir
}

// fillFilesystem takes all the room that is left, and returns the file that has it.
func fillFilesystem(t *testing.T, dir string) string {
	other, err := os.CreateTemp(dir, "other")
	must(t, err)
	defer other.Close()
	var end int64
	for step := int64(mb); step >= 4<<10; step /= 16 {
		for unix.Fallocate(int(other.Fd()), 0, end, step) != unix.ENOSPC {
			end += step
		}
	}
	return other.Name()
}

func newSparse(t *testing.T, dir string, size int64) *File {
	f, err := Open(filepath.Join(dir, "cache"), onDemand)
	must(t, err)
	must(t, f.Format(size, Superblock{Shards: 1}, func() {}))
	if f.allocator == nil || f.allocator.step != PrefaultUnit {
		t.Skip("storage does not come in steps of 2 MiB here")
	}
	return f
}

func begin(t *testing.T, path string, options Options) *File {
	f, err := Open(path, options)
	must(t, err)
	must(t, f.Begin())
	return f
}

// use takes up to n pages, and writes to both ends of each.
func use(f *File, n int) (pages []PageID) {
	for range n {
		page, ok := f.Take()
		if !ok {
			break
		}
		f.View(page.Offset()).Put32(0, 1)
		f.View(page.Offset()).Put32(PageSize-4, 1)
		f.Assign(page, Owner{Kind: 1})
		pages = append(pages, page)
	}
	return pages
}

func expectStorage(t *testing.T, f *File, least, most int64) {
	t.Helper()
	if got := f.storage.allocatedBytes(); got < least || got > most {
		t.Errorf("%d bytes have storage, want %d to %d", got, least, most)
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for began := time.Now(); !holds(); time.Sleep(time.Millisecond) {
		if time.Since(began) > 30*time.Second {
			t.Fatalf("timed out waiting until %s", what)
		}
	}
}

func TestStorageFollowsThePagesInUse(t *testing.T) {
	const used, most = 3 * mb, 7 * mb
	for name, dir := range map[string]func() string{"disk": t.TempDir, "tmpfs": func() string { return smallFilesystem(t, "1g") }} {
		t.Run(name, func(t *testing.T) {
			f := newSparse(t, dir(), 128*mb)
			expectStorage(t, f, 8*PageSize, mb)
			free := f.FreePages() - len(use(f, used/PageSize))
			eventually(t, "it is a step ahead", func() bool { return f.storage.allocatedBytes() >= 6*mb })

			for _, end := range []func(*File) error{(*File).Abandon, (*File).Close} {
				must(t, end(f))
				f = begin(t, f.Path(), onDemand)
				f.Prefault(0, int(f.Size()))
				expectStorage(t, f, used, most)
			}
			old := f
			f, err := Open(old.Path(), Options{Unlocked: true, AllocateInBackground: true})
			must(t, err)
			f.Prefault(0, int(f.Size()))
			old.allocator.stop()
			must(t, errors.Join(f.Inherit(old.LockHandle()), old.unmap()))
			if f.FreePages() != free {
				t.Errorf("%d pages are free, want %d", f.FreePages(), free)
			}
			must(t, f.Grow(256*mb))
			expectStorage(t, f, used, most)
			must(t, f.Close())
		})
	}
}

func TestEveryPageIsHandedOutOnceAcrossResizes(t *testing.T) {
	f := newSparse(t, t.TempDir(), 8*mb)
	pages := use(f, 10)
	f.Retire(5 * mb / PageSize)
	must(t, f.Shrink(func() {}))
	pages = append(pages, use(f, f.FreePages())...)
	must(t, f.Grow(zoneSize+mb))
	pages = append(pages, use(f, f.FreePages()+1)...)
	for i, page := range pages {
		if want := PageID(i + 1 + (i+1)/zonePages); page != want {
			t.Fatalf("page %d came in place of %d", page, want)
		}
	}
	if len(pages) != int(f.Pages())-2 || f.record.Allocating {
		t.Errorf("%d pages of %d were handed out, and the superblock says %+v", len(pages), f.Pages(), f.record)
	}
	expectStorage(t, f, f.Size(), 2*f.Size())
	must(t, f.Close())
}

func TestOnlyPagesWithStorageAreHandedOut(t *testing.T) {
	override(t, &retryInterval, time.Millisecond)
	dir := smallFilesystem(t, "24m")
	f := newSparse(t, dir, 20*mb)
	var reports atomic.Int32
	count := func(err error) {
		if errors.Is(err, ErrNoRoom) {
			reports.Add(1)
		}
	}
	f.OnNoRoom(count)
	pages := use(f, 1)
	eventually(t, "it is a step ahead", func() bool { return f.allocator.end.Load() == 4*mb })
	other := fillFilesystem(t, dir)
	pages = append(pages, use(f, int(f.Pages()))...)
	if len(pages) != 4*mb/PageSize-1 || f.FreePages() != 0 || reports.Load() != 1 {
		t.Errorf("%d pages were handed out and %d are left, after %d reports", len(pages), f.FreePages(), reports.Load())
	}
	f.View(zoneSize).Zero(0, PageSize) // Meta pages have had storage from the start.
	if f.Contains(4*mb, 1) {
		t.Error("a damaged link could lead into a hole")
	}
	if err := f.WaitAllocated(); !errors.Is(err, ErrNoRoom) {
		t.Errorf("allocating all of it gave %v", err)
	}

	must(t, f.Close())
	f, err := Open(f.Path(), onDemand)
	must(t, err)
	f.OnNoRoom(count)
	must(t, f.Begin())
	if reports.Load() != 2 || len(f.PagesOf(nil, 0)) != len(pages) || len(use(f, 1)) != 0 {
		t.Errorf("a start with no room made %d reports, and has %d pages", reports.Load()-1, len(f.PagesOf(nil, 0)))
	}

	must(t, os.Remove(other))
	eventually(t, "it notices the room", func() bool { return f.FreePages() == int(f.Pages())-2-len(pages) })
	if len(use(f, 1)) != 1 {
		t.Error("no page was handed out")
	}
	must(t, f.Close())
}

func TestFileThatFillsItsFilesystemOpensAgain(t *testing.T) {
	dir := smallFilesystem(t, "18m")
	must(t, newSparse(t, dir, 18*mb).Close())
	must(t, os.WriteFile(dir+"/beside", make([]byte, mb/2), 0o600))
	for _, pages := range []int{0, 100, 1000, 0} {
		f, err := Open(dir+"/cache", onDemand)
		must(t, err)
		f.OnNoRoom(func(err error) { t.Error(err) })
		must(t, f.Begin())
		use(f, pages)
		must(t, f.Close())
	}
	must(t, newSparse(t, dir, 18*mb).Close())
}

func TestAllStorageIsTakenOnRequest(t *testing.T) {
	for name, open := range map[string]func(t *testing.T, old *File) *File{
		"by WaitAllocated": func(t *testing.T, f *File) *File {
			must(t, errors.Join(f.WaitAllocated(), f.Grow(2*f.Size())))
			return f
		},
		"at a start": func(t *testing.T, old *File) *File {
			must(t, old.Abandon())
			return begin(t, old.Path(), Options{})
		},
		"after a takeover": func(t *testing.T, old *File) *File {
			f, err := Open(old.Path(), Options{Unlocked: true})
			must(t, err)
			old.allocator.stop()
			must(t, errors.Join(f.Inherit(old.LockHandle()), old.unmap()))
			eventually(t, "it has all its storage", func() bool { return f.storage.allocatedBytes() >= f.Size() })
			return f
		},
	} {
		t.Run(name, func(t *testing.T) {
			f := open(t, newSparse(t, t.TempDir(), 20*mb))
			expectStorage(t, f, f.Size(), 2*f.Size())
			must(t, f.Close())
		})
	}
}

// Take never sees the pages that are in use, so they must get storage at the start.
func TestHolesInUsedPagesAreFilledAtTheStart(t *testing.T) {
	for name, spoil := range map[string]func(t *testing.T, f *File){
		"a sparse copy": func(t *testing.T, f *File) {
			head := f.View(0).Bytes(0, PageSize)
			must(t, errors.Join(os.Remove(f.Path()), os.WriteFile(f.Path(), head, 0o600), os.Truncate(f.Path(), f.Size())))
		},
		"cut short": func(t *testing.T, f *File) { must(t, os.Truncate(f.Path(), PageSize)) },
		"holes punched": func(t *testing.T, f *File) {
			must(t, unix.Fallocate(int(f.handle.Fd()), unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, mb, 8*mb))
		},
		"half made by 0.2.0": func(_ *testing.T, f *File) { f.updateRecord(func(r *record) { r.Allocated = 0 }) },
	} {
		t.Run(name, func(t *testing.T) {
			dir := smallFilesystem(t, "40m")
			f := newSparse(t, dir, 32*mb)
			pages := use(f, 3*mb/PageSize)
			f.allocator.stop()
			spoil(t, f)
			must(t, f.Abandon())
			f = begin(t, f.Path(), onDemand)
			expectStorage(t, f, 4*mb, 7*mb)
			fillFilesystem(t, dir)
			for _, page := range append(f.PagesOf(nil, 0), zonePages) {
				f.View(page.Offset()).Zero(0, PageSize)
			}
			if got := len(f.PagesOf(nil, 0)); got != len(pages) {
				t.Errorf("%d of %d pages are left", got, len(pages))
			}
			must(t, f.Abandon())
		})
	}
}

// Zeros in place of what was cut off would hide the loss from a running server.
func TestAllocatingDoesNotUndoATruncation(t *testing.T) {
	f := newSparse(t, smallFilesystem(t, "16m"), 4*mb)
	must(t, os.Truncate(f.Path(), PageSize))
	must(t, f.WaitAllocated())
	if info, err := f.handle.Stat(); err != nil || info.Size() != PageSize {
		t.Errorf("the file has %d bytes again (%v)", info.Size(), err)
	}
	must(t, f.Abandon())
}
