package slabs_test

import (
	"testing"

	"github.com/warmcached/warmcached/internal/cache/filetest"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// Positions in a chunk, from docs/contributing/formats.md.
const (
	shapeAt     = 8
	chainLinkAt = 32
)

func firstPart(arena *slabs.Arena, it slabs.Item) slabs.Item {
	chain := arena.Chain(it)
	chain.Next()
	return chain.Part()
}

func expectFault(t *testing.T, arena *slabs.Arena) {
	t.Helper()
	if !arena.Faulty() {
		t.Error("no fault was recorded")
	}
	arena.ClearFault()
}

// lengthen has a chunk claim the longest value that a header can.
func lengthen(arena *slabs.Arena, off mmapstore.Offset) {
	view := arena.File().View(off)
	view.Put32(shapeAt, view.Uint32(shapeAt)|0xfff<<20)
}

func TestLengthsMustFitTheChunk(t *testing.T) {
	arena := newArena(t)
	it := filetest.Build(arena, "key", nil)
	lengthen(arena, it.Offset())
	_, linkOK := arena.Chunk(it.Offset())
	_, nthOK := arena.Nth(it.Offset().Page(), it.Class(), 0)
	if linkOK || nthOK {
		t.Errorf("it passes Chunk: %t; Nth: %t", linkOK, nthOK)
	}
}

func TestValueThatImitatesAChunkIsNone(t *testing.T) {
	arena := newArena(t)
	it := filetest.Build(arena, "key", make([]byte, 500))
	arena.File().View(it.Offset()+128).Write(0, arena.File().View(it.Offset()).Bytes(0, 64))
	if _, ok := arena.Chunk(it.Offset() + 128); ok {
		t.Error("it passes")
	}
}

func TestChunksOfOtherShardsAndEpochsAreRefused(t *testing.T) {
	arena := newArena(t)
	off := filetest.Build(arena, "key", nil).Offset()
	if _, ok := slabs.NewArena(arena.File(), arena.Classes(), 1).Chunk(off); ok {
		t.Error("another shard takes it")
	}
	arena.SetEpoch(1)
	if _, ok := arena.Chunk(off); ok {
		t.Error("it outlives a flush")
	}
}

func TestReadsStayInTheFile(t *testing.T) {
	arena := newArena(t)
	end := mmapstore.Offset(arena.File().Size())
	lengthen(arena, end-64)
	for _, off := range []mmapstore.Offset{0, end - 64, end, 1 << 39} {
		if _, ok := arena.Peek(off); ok {
			t.Errorf("Peek takes offset %d", off)
		}
	}
	if arena.ClassOf(end.Page()+1) != 0 {
		t.Error("a page past the end has a class")
	}
}

func TestUnlinkBreaksTheSeal(t *testing.T) {
	arena := newArena(t)
	it := filetest.Build(arena, "key", nil)
	it.Unlink()
	it.SetFlags(slabs.ItemLinked)
	if arena.Intact(it) {
		t.Error("one flipped bit brings a deleted item back")
	}
}

func TestChecksumCoversTheShapeAndTheSeed(t *testing.T) {
	arena := newArena(t)
	it := filetest.Build(arena, "key", nil)
	arena.File().Update(func(super *mmapstore.Superblock) { super.Seed++ })
	if slabs.NewArena(arena.File(), arena.Classes(), 0).Intact(it) {
		t.Error("an item from another file passes")
	}
	view := arena.File().View(it.Offset())
	view.Put32(shapeAt, view.Uint32(shapeAt)|uint32(slabs.ItemStale))
	if changed, _ := arena.Chunk(it.Offset()); arena.Intact(changed) {
		t.Error("a changed flag passes")
	}
}

func TestChainThatLeadsAstrayHarmsNoOtherItem(t *testing.T) {
	arena := newArena(t)
	it, other := filetest.Build(arena, "key", make([]byte, 4100)), filetest.Build(arena, "other", make([]byte, 4100))
	view := arena.File().View(it.Offset())
	view.Put64(chainLinkAt, uint64(filetest.Build(arena, "no part", make([]byte, 4000)).Offset()))
	if _, whole := arena.Value(nil, it); whole {
		t.Error("an item is served as a part")
	}
	view.Put64(chainLinkAt, uint64(firstPart(arena, other).Offset()))
	arena.Free(it)
	if !arena.Intact(other) {
		t.Error("another item's part was freed")
	}
	expectFault(t, arena)
}

func TestChunkInUseIsNotHandedOut(t *testing.T) {
	arena := newArena(t)
	it := filetest.Build(arena, "key", nil)
	it.SetFlags(slabs.ItemLinked)
	arena.FreeList(it.Class()).Push(it)
	if _, ok := arena.Duplicate(it); ok {
		t.Error("a linked item was overwritten")
	}
	expectFault(t, arena)
}

func TestListWritesOnlyToNeighboursThatLinkBack(t *testing.T) {
	arena := newArena(t)
	stray := filetest.Build(arena, "key", nil) // It still has its links from the free list.
	free := arena.FreeList(stray.Class())
	before := free.Len()
	free.Remove(stray)
	if free.Len() != before {
		t.Error("a chunk that is not on the list was taken off it")
	}
	expectFault(t, arena)
}

// withSpare builds an item that leaves so many bytes of its chunk free.
func withSpare(arena *slabs.Arena, spare int) slabs.Item {
	const header = 26
	return filetest.Build(arena, "k", make([]byte, arena.Classes().Size(10)-header-len("k")-spare))
}

func TestStampFitsWhatTheItemLeavesFree(t *testing.T) {
	const then = 1<<32 - 5
	for spare, want := range map[int]uint32{0: 0, 1: 300 % 256, 2: 300, 5: 300} {
		arena := newArena(t)
		it, neighbour := withSpare(arena, spare), withSpare(arena, 0)
		flag := arena.Stamp(it, then)
		if _, stamped := arena.Age(it, then); stamped {
			t.Errorf("%d spare: the bytes count without the flag", spare)
		}
		it.SetFlags(slabs.ItemStamped)
		age, stamped := arena.Age(it, (then+300)%(1<<32))
		if age != want || stamped != (spare > 0) || (flag != 0) != stamped || !arena.Intact(it) || !arena.Intact(neighbour) {
			t.Errorf("%d spare: age %d, stamped %t, flag %d, neighbour intact %t", spare, age, stamped, flag, arena.Intact(neighbour))
		}
	}
}

func TestPlanLeavesRoomAndKeepsToTheSmallestClass(t *testing.T) {
	classes := newArena(t).Classes()
	const header = 26
	draft := slabs.Draft{Rest: make([]byte, classes.Size(10)-header)}
	exact := classes.Plan(&draft).Class
	draft.Spare = 1
	roomy := classes.Plan(&draft).Class
	draft.MinClass = 20
	if raised := classes.Plan(&draft).Class; exact != 10 || roomy != 11 || raised != 20 {
		t.Errorf("classes %d, %d and %d, want 10, 11 and 20", exact, roomy, raised)
	}
}

func TestDuplicateIsUnlinkedAndHasTheStampAndTheParts(t *testing.T) {
	arena := newArena(t)
	it := filetest.Build(arena, "key", make([]byte, 40_000))
	it.SetFlags(slabs.ItemLinked | arena.Stamp(it, 1000))
	duplicate, _ := arena.Duplicate(it)
	if duplicate.Flags().Has(slabs.ItemLinked) {
		t.Error("it is linked before it is whole")
	}
	duplicate.SetFlags(it.Flags())
	owner, _ := arena.OwnerOf(firstPart(arena, it))
	if age, _ := arena.Age(duplicate, 1007); age != 7 || owner != duplicate || !arena.Intact(duplicate) {
		t.Errorf("age %d; it owns its parts: %t", age, owner == duplicate)
	}
}

func TestListIsNotExtendedFromAWrongEnd(t *testing.T) {
	for _, add := range []func(slabs.List, slabs.Item){slabs.List.Push, slabs.List.Append} {
		arena := newArena(t)
		it := filetest.Build(arena, "key", nil)
		head, _ := arena.FreeList(it.Class()).Ends()
		first, _ := arena.Chunk(head)
		middle, _ := arena.Chunk(first.Next())
		record := arena.File().View(filetest.Page(arena).Offset())
		record.Put64(0, uint64(middle.Offset()))
		record.Put64(8, uint64(middle.Offset()))
		add(arena.List(record, 0), it)
		if middle.Prev() == it.Offset() || middle.Next() == it.Offset() {
			t.Error("a chunk of another list was changed")
		}
		expectFault(t, arena)
	}
}
