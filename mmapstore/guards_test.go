package mmapstore

import (
	"errors"
	"os"
	"testing"
)

func TestContainsStopsAtTheEnd(t *testing.T) {
	f := formatted(t)
	defer f.Close()
	for off, want := range map[Offset]bool{MinSize - 8: true, MinSize - 7: false, MinSize: false, 1 << 63: false, 1<<64 - 8: false} {
		if f.Contains(off, 8) != want {
			t.Errorf("8 bytes at %d: want %t", off, want)
		}
	}
}

func TestSuperblockCopiesAreJudgedTogether(t *testing.T) {
	rewritten := func(off Offset, change func(*record)) func(*File) {
		return func(f *File) {
			r := f.record
			change(&r)
			f.View(off).Write(0, r.encode())
		}
	}
	for name, spoil := range map[string]func(*File){
		"a flip in the first":       func(f *File) { f.View(superblockAt).Put64(72, 6) },
		"the first has no shards":   rewritten(superblockAt, func(r *record) { r.Shards = 0 }),
		"only the first was closed": rewritten(superblockAt, func(r *record) { r.State = stateClosed }),
	} {
		f := formatted(t)
		spoil(f)
		must(t, f.Abandon())
		f, err := Open(f.Path(), Options{BootID: BootID{1}})
		must(t, err)
		if super := f.Superblock(); f.Status().Condition != Crashed || super.Seed != 7 || super.Shards != 1 {
			t.Errorf("%s: condition %d, seed %d, %d shards", name, f.Status().Condition, super.Seed, super.Shards)
		}
		must(t, f.Close())
	}
}

func TestLockOnAFileThatWasReplacedDoesNotCount(t *testing.T) {
	f, other := formatted(t), formatted(t)
	defer f.Close()
	defer other.Close()
	must(t, os.Rename(other.Path(), f.Path()))
	if err := f.tryLock(f.handle); !errors.Is(err, ErrInUse) {
		t.Errorf("locking it gave %v", err)
	}
}

func TestInheritTakesTheFileAsItsLastWriterLeftIt(t *testing.T) {
	old, other := formatted(t), formatted(t)
	defer other.Close()
	next, err := Open(old.Path(), Options{Unlocked: true})
	must(t, err)
	if next.Inherit(other.LockHandle()) == nil {
		t.Fatal("it took another file's lock")
	}
	old.Update(func(super *Superblock) { super.Epoch = 5 })
	must(t, next.Inherit(old.LockHandle()))
	if next.Epoch() != 5 {
		t.Error("a flush since it opened the file is undone")
	}
	must(t, errors.Join(old.unmap(), next.Close()))
}

func TestShrinkTruncatesOnlyOnceNobodyCanReadTheEnd(t *testing.T) {
	f := formatted(t)
	defer f.Close()
	must(t, f.Grow(2*MinSize))
	f.Retire(MinSize / PageSize)
	waited := false
	must(t, f.Shrink(func() {
		info, err := f.handle.Stat()
		waited = err == nil && info.Size() == 2*MinSize && !f.Contains(MinSize, 1)
	}))
	if !waited {
		t.Error("it must first bar new readers, then wait for the old ones, then truncate")
	}
}

func TestFailedGrowthKeepsTheSize(t *testing.T) {
	f := formatted(t)
	defer f.Close()
	if f.Grow(2*MinSize+1) == nil || f.Size() != MinSize {
		t.Errorf("the size is %d", f.Size())
	}
}

func TestPagesOfAShardThatIsNotCommittedAreFree(t *testing.T) {
	f := formatted(t)
	free := f.FreePages()
	page, _ := f.Take()
	f.Assign(page, Owner{Shard: 1, Kind: 1})
	must(t, f.Abandon())
	f, err := Open(f.Path(), Options{})
	must(t, err)
	defer f.Close()
	if f.FreePages() != free {
		t.Errorf("%d pages are free, want %d", f.FreePages(), free)
	}
}

func TestPageThatIsReleasedTwiceIsFreeOnce(t *testing.T) {
	f := formatted(t)
	free := f.FreePages()
	page, _ := f.Take()
	f.Assign(page, Owner{Kind: 1})
	must(t, f.Close())
	f, err := Open(f.Path(), Options{})
	must(t, err)
	defer f.Close()
	f.Release(page, 0)
	f.Release(page, 0)
	if f.FreePages() != free {
		t.Errorf("%d pages are free, want %d", f.FreePages(), free)
	}
}
