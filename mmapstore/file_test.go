package mmapstore

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func formatted(t *testing.T) *File {
	f, err := Open(filepath.Join(t.TempDir(), "cache"), Options{Create: true, BootID: BootID{1}})
	must(t, err)
	must(t, f.Format(MinSize, Superblock{Shards: 1, Seed: 7}, func() {}))
	return f
}

func TestConditions(t *testing.T) {
	for _, c := range []struct {
		end  func(*File) error
		boot byte
		want Condition
	}{
		{(*File).Close, 1, Closed}, {(*File).Close, 2, Closed}, {(*File).Abandon, 1, Crashed}, {(*File).Abandon, 2, Rebooted},
	} {
		f := formatted(t)
		must(t, c.end(f))
		f, err := Open(f.Path(), Options{BootID: BootID{c.boot}})
		must(t, err)
		if got := f.Status().Condition; got != c.want || f.Superblock().Seed != 7 {
			t.Errorf("condition %d and seed %d, want %d and 7", got, f.Superblock().Seed, c.want)
		}
		must(t, f.Close())
	}
}

func TestFileIsPrivateAndAllocated(t *testing.T) {
	f := formatted(t)
	info, err := os.Stat(f.Path())
	must(t, err)
	if info.Mode().Perm() != 0o600 || f.storage.allocatedBytes() < MinSize {
		t.Errorf("mode %v with %d bytes allocated", info.Mode(), f.storage.allocatedBytes())
	}
	must(t, f.Close())
}

func TestOpenWaitsForTheLock(t *testing.T) {
	f := formatted(t)
	if _, err := Open(f.Path(), Options{ReadOnly: true}); !errors.Is(err, ErrInUse) {
		t.Fatalf("a reader beside a writer: %v", err)
	}
	closed := make(chan error)
	time.AfterFunc(10*time.Millisecond, func() { closed <- f.Close() })
	next, err := Open(f.Path(), Options{LockWait: time.Minute})
	must(t, errors.Join(err, <-closed))
	must(t, next.Close())
}

func TestPageEntrySurvivesAFlipInEachCopy(t *testing.T) {
	f := formatted(t)
	zone := f.View(0)
	for _, want := range []Owner{{}, {Kind: 1}, {Shard: 9, Epoch: 300, Kind: IndexPage}} {
		for bits := range 64 * 64 {
			zone.Put64(pageTableAt+entrySize, want.encode()^1<<(bits%64))
			zone.Put64(pageTableMirrorAt+entrySize, want.encode()^1<<(bits/64))
			if got, agreed := f.Owner(1); got != want || agreed {
				t.Fatalf("with bits %d and %d flipped: %+v, agreed %t; want %+v", bits%64, bits/64, got, agreed, want)
			}
		}
	}
	must(t, f.Close())
}

func TestPoolGrowsAndShrinks(t *testing.T) {
	f := formatted(t)
	must(t, f.Grow(zoneSize+MinSize))
	taken := map[PageID]bool{}
	for page, ok := f.Take(); ok; page, ok = f.Take() {
		if page.IsMeta() || taken[page] {
			t.Fatalf("page %d was handed out", page)
		}
		taken[page] = true
		f.Assign(page, Owner{Kind: 1})
	}
	if len(taken) != int(f.Pages())-2 {
		t.Fatalf("%d pages of %d were handed out", len(taken), f.Pages())
	}
	f.Retire(MinSize / PageSize)
	if f.Shrink(func() {}) == nil {
		t.Fatal("it cut off pages in use")
	}
	for page := range taken {
		f.Release(page, 0)
	}
	must(t, f.Shrink(func() {}))
	if f.Size() != MinSize || f.FreePages() != MinSize/PageSize-1 {
		t.Errorf("%d bytes with %d pages free", f.Size(), f.FreePages())
	}
	must(t, f.Close())
}

func TestShardHeadersStayInMetaPages(t *testing.T) {
	var end Offset
	for id := range maxShards {
		at := ShardID(id).Header(ControlSection)
		if at < end || !at.Page().IsMeta() || at%PageSize < shardHeadersAt || at%PageSize+Offset(SectionsEnd) > superblockMirrorAt {
			t.Fatalf("shard %d has its header at %d", id, at)
		}
		end = ShardID(id).Header(SectionsEnd)
	}
}

func TestFileIsBlankUntilFormatHasPreparedIt(t *testing.T) {
	path := filepath.Join(t.TempDir(), "cache")
	f, err := Open(path, Options{Create: true})
	must(t, err)
	defer f.Abandon() //nolint:errcheck // Its contents do not matter.
	during := Closed
	must(t, f.Format(MinSize, Superblock{Shards: 1}, func() {
		seen, err := Open(path, Options{ReadOnly: true, Unlocked: true})
		must(t, err)
		during = seen.Status().Condition
		must(t, seen.Abandon())
	}))
	if during != Blank {
		t.Errorf("a kill would have left it %v", during)
	}
}
