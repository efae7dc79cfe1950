package hash

import (
	"slices"
	"testing"

	"github.com/warmcached/warmcached/internal/cache/filetest"
	"github.com/warmcached/warmcached/mmapstore"
)

func takePages(table *Table, n int) (pages []mmapstore.PageID) {
	for range n {
		pages = append(pages, filetest.Page(table.arena))
	}
	return pages
}

// crowd adds entries to some slices only.
func crowd(t *testing.T, table *Table, n int, wanted func(slice int) bool) {
	for i := 1_000_000; n > 0; i++ {
		if h, off := nth(i); wanted(h.tag().slice()) {
			if !table.Insert(h, off) {
				t.Fatalf("no room, with %d to go", n)
			}
			n--
		}
	}
}

func TestShortfallGoesByTheFullestPage(t *testing.T) {
	if pages := filled(t, 0).Shortfall(9); pages != 1 {
		t.Errorf("a table with no page lacks %d", pages)
	}
	table := filled(t, 1)
	if pages := table.Shortfall(9); pages != 0 {
		t.Errorf("a table with room lacks %d", pages)
	}
	crowd(t, table, 3900, func(slice int) bool { return ownersOf(3)[slice] == 0 })
	if pages := table.Shortfall(3); pages != 0 {
		t.Errorf("it asks for %d pages, though no number within the limit helps", pages)
	}
	if pages := table.Shortfall(9); pages != 3 || !table.Expand(takePages(table, pages)) || table.Shortfall(9) != 0 {
		t.Errorf("it asks for %d pages, where only the third spreads the keys", pages)
	}
}

func TestExpandDeclinesWhatDoesNotFit(t *testing.T) {
	table := filled(t, 1)
	table.Grow(filetest.Page(table.arena))
	crowd(t, table, 6000, func(slice int) bool { return ownersOf(3)[slice] == 2 })
	free := table.file.FreePages()
	if table.Expand(takePages(table, 1)) || len(table.Pages()) != 2 || table.file.FreePages() != free {
		t.Errorf("it has %d pages, and took %d", len(table.Pages()), free-table.file.FreePages())
	}
	if listed := len(slices.Collect(table.Entries(0, Slices))); listed != 6001 {
		t.Errorf("%d entries are left", listed)
	}
}

func TestShrinkDeclinesToCrowdAPage(t *testing.T) {
	table := filled(t, 1)
	table.Expand(takePages(table, 2))
	crowd(t, table, 3400, func(slice int) bool { return ownersOf(2)[slice] == 0 })
	if !table.Sparse() {
		t.Fatal("by its count it should shrink")
	}
	table.Shrink()
	if len(table.Pages()) != 3 {
		t.Error("it shrank")
	}
}

func TestMakeRoomForetellsInsert(t *testing.T) {
	table, refused := filled(t, 1), 0
	for i := 1; refused < 20; i++ {
		h, off := nth(i)
		room := table.MakeRoom(h)
		if table.Insert(h, off) != room {
			t.Fatalf("entry %d: MakeRoom said %t", i, room)
		}
		if !room {
			refused++
		}
	}
	if table.Len() < slotsPerPage*97/100 {
		t.Errorf("a page took only %d entries", table.Len())
	}
}

func TestLoadRefusesABadDirectory(t *testing.T) {
	for name, spoil := range map[string]func(*Table){
		"pages swapped": func(table *Table) {
			table.header.Put32(pageListAt, uint32(table.Pages()[1]))
			table.header.Put32(pageListAt+4, uint32(table.Pages()[0]))
		},
		"too many pages":    func(table *Table) { table.header.Put32(directoryAt, 1<<20) },
		"past the end":      func(table *Table) { table.commit([]mmapstore.PageID{table.file.Pages() + 1}) },
		"not an index page": func(table *Table) { table.file.Release(table.Pages()[0], 0) },
	} {
		table := filled(t, 4000)
		spoil(table)
		if table.Load() || table.Pages() != nil {
			t.Errorf("%s: it loads", name)
		}
	}
}
