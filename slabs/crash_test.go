//go:build crashpoints

package slabs_test

import (
	"bytes"
	"fmt"
	"testing"

	"github.com/warmcached/warmcached/internal/cache/filetest"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// pageState says whether a page is free, or else whether all its chunks have the given flags.
func pageState(arena *slabs.Arena, page mmapstore.PageID, flags slabs.Flags) func() string {
	arena.File().View(page.Offset()).Write(0, bytes.Repeat([]byte{0xff}, mmapstore.PageSize))
	return func() string {
		class := arena.ClassOf(page)
		if class == 0 {
			return "free"
		}
		for n := range arena.Classes().PerPage(class) {
			if chunk, ok := arena.Nth(page, class, n); !ok || chunk.Flags() != flags {
				return "old bytes read as a header"
			}
		}
		return "in use"
	}
}

func TestCrashWhileAPageIsCut(t *testing.T) {
	arena := newArena(t)
	page := filetest.Page(arena)
	filetest.ExpectStates(t, arena.File(), pageState(arena, page, slabs.ItemSlabbed), func() { arena.Cut(page, 50) }, "free", "in use")
}

func TestCrashWhileAPageBecomesAPart(t *testing.T) {
	arena := newArena(t)
	filetest.Build(arena, "has the classes cut", make([]byte, slabs.PageCapacity))
	page := filetest.Page(arena)
	state := pageState(arena, page, slabs.ItemPart)
	arena.File().Return(page)
	build := func() { filetest.Build(arena, "takes the same page", make([]byte, slabs.PageCapacity)) }
	filetest.ExpectStates(t, arena.File(), state, build, "free", "in use")
}

func TestCrashWhileAPartMoves(t *testing.T) {
	for _, size := range []int{5000, 40_000} {
		arena := newArena(t)
		it := filetest.Build(arena, "key", bytes.Repeat([]byte("v"), size))
		part := firstPart(arena, it)
		state := func() string {
			return fmt.Sprintf("moved %t, intact %t", firstPart(arena, it) != part, arena.Intact(it))
		}
		move := func() { arena.MovePart(it, part, filetest.Page(arena)) }
		filetest.ExpectStates(t, arena.File(), state, move, "moved false, intact true", "moved true, intact true")
	}
}

func TestCrashInATouch(t *testing.T) {
	arena := newArena(t)
	it := filetest.Build(arena, "key", nil)
	state := func() string { return fmt.Sprint(it.Expiry(), arena.Intact(it)) }
	filetest.ExpectStates(t, arena.File(), state, func() { arena.SetExpiry(it, 77) }, "0 true", "77 true")
}
