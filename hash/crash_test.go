//go:build crashpoints

package hash

import (
	"fmt"
	"testing"

	"github.com/warmcached/warmcached/internal/cache/filetest"
)

// onReopening says what a new process would find of the first n entries.
func onReopening(table *Table, n int) func() string {
	reopened := NewTable(table.arena)
	return func() string {
		if !reopened.Load() {
			return "no directory"
		}
		for i := range n {
			if !reopened.Has(nth(i)) {
				return "an entry is missing"
			}
		}
		return fmt.Sprint("pages: ", len(reopened.Pages()))
	}
}

func TestCrashWhileResizingLosesNoEntry(t *testing.T) {
	const entries = 300
	table := filled(t, entries)
	grow := func() { table.Grow(filetest.Page(table.arena)) }
	filetest.ExpectStates(t, table.file, onReopening(table, entries), grow, "pages: 1", "pages: 2")
	filetest.ExpectStates(t, table.file, onReopening(table, entries), table.Shrink, "pages: 2", "pages: 1")
}

func TestCrashWhileEntriesMoveAsideLosesNone(t *testing.T) {
	const entries = 3600
	table := filled(t, entries)
	filetest.ExpectStates(t, table.file, onReopening(table, entries), func() {
		for i := range 200 {
			table.Insert(nth(entries + i))
		}
	}, "pages: 1")
}
