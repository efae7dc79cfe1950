package hash

import (
	"slices"
	"strconv"
	"testing"

	"github.com/warmcached/warmcached/internal/cache/filetest"
	"github.com/warmcached/warmcached/mmapstore"
)

func nth(n int) (Hash, mmapstore.Offset) {
	return Sum(1, []byte(strconv.Itoa(n))), mmapstore.Offset(n+1) * offsetUnit
}

// filled returns a table that has grown to hold n entries.
func filled(t *testing.T, n int) *Table {
	table := NewTable(filetest.Arena())
	t.Cleanup(func() { _ = table.file.Close() })
	table.Clear(nil, 0)
	for i := range n {
		if table.Crowded() {
			table.Grow(filetest.Page(table.arena))
		}
		if !table.Insert(nth(i)) {
			t.Fatalf("no room for entry %d", i)
		}
	}
	return table
}

func expectEntries(t *testing.T, table *Table, n int) {
	t.Helper()
	if listed := len(slices.Collect(table.Entries(0, Slices))); !table.Load() || listed != n || table.Len() != n || table.arena.Faulty() {
		t.Fatalf("%d entries listed and %d counted, want %d; faulty: %t", listed, table.Len(), n, table.arena.Faulty())
	}
	for i := range n {
		if !table.Has(nth(i)) {
			t.Fatalf("entry %d is lost", i)
		}
	}
}

func TestSlicesAreDealtEvenly(t *testing.T) {
	for pages := 2; pages <= maxPages; pages++ {
		held, before := make([]int, pages), ownersOf(pages-1)
		for slice, page := range ownersOf(pages) {
			held[page]++
			if page != before[slice] && int(page) != pages-1 {
				t.Fatalf("at %d pages, slice %d moves between old ones", pages, slice)
			}
		}
		if slices.Max(held)-slices.Min(held) > 1 {
			t.Fatalf("%d pages hold %v", pages, held)
		}
	}
}

func TestTableGrowsMovesAndShrinks(t *testing.T) {
	const most, least = 200_000, 1000
	table := filled(t, most)
	table.Move(table.Pages()[3], filetest.Page(table.arena))
	expectEntries(t, table, most)
	for i := most - 1; i >= least; i-- {
		table.Remove(nth(i))
		if table.Sparse() {
			table.Shrink()
		}
	}
	expectEntries(t, table, least)
	if pages := table.file.PagesOf(nil, 0); len(pages) != 1 {
		t.Errorf("it still has %d pages", len(pages))
	}
}

func TestGhostsLeaveEntriesAlone(t *testing.T) {
	const entries, ghosts = 3000, 400
	table := filled(t, entries)
	take := func(from int) (found int) {
		for i := range ghosts {
			if h, _ := nth(from + i); table.TakeGhost(h) {
				found++
			}
		}
		return found
	}
	for i := range ghosts {
		h, _ := nth(entries + i)
		table.AddGhost(h)
	}
	expectEntries(t, table, entries)
	if strangers, first, again := take(0), take(entries), take(entries); strangers > 2 || first < ghosts*9/10 || again > 0 {
		t.Errorf("of %d: %d strangers, %d ghosts, and %d a second time", ghosts, strangers, first, again)
	}
	expectEntries(t, table, entries)
}

func TestANewShardTakesKeysOnlyFromItsParent(t *testing.T) {
	for shards := 1; shards < 70; shards++ {
		for i := range 1000 {
			h, _ := nth(i)
			from, to := h.Shard(shards), h.Shard(shards+1)
			if int(from) >= shards || from != to && (int(to) != shards || from != Parent(to)) {
				t.Fatalf("at %d shards a key goes from %d to %d", shards, from, to)
			}
		}
	}
}
