//go:build crashpoints

package shardfile_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/warmcached/warmcached/internal/cache/filetest"
	"github.com/warmcached/warmcached/internal/cache/shardfile"
	"github.com/warmcached/warmcached/slabs"
)

// states says of each item whether it is linked, and whether the index has it.
func states(s *shardfile.Shard, items ...slabs.Item) func() string {
	h := s.Hash(items[0])
	return func() string {
		var words []string
		for _, it := range items {
			word := "absent"
			if it.Flags().Has(slabs.ItemLinked) {
				word = "linked"
			}
			if s.Index.Has(h, it.Offset()) {
				word += "+indexed"
			}
			words = append(words, word)
		}
		return strings.Join(words, " ")
	}
}

var replacing = []string{"linked+indexed absent", "linked+indexed linked", "linked linked+indexed", "absent linked+indexed"}

func TestCrashInAStore(t *testing.T) {
	s, _ := withItems(t)
	it := filetest.Build(s.Arena, "key", nil)
	link := func() { s.Link(s.Hash(it), it, slabs.Item{}, 0, 0) }
	filetest.ExpectStates(t, s.Arena.File(), states(s, it), link, "absent", "linked", "linked+indexed")
}

func TestCrashInAReplace(t *testing.T) {
	s, old := withItems(t, "key")
	it := filetest.Build(s.Arena, "key", nil)
	filetest.ExpectStates(t, s.Arena.File(), states(s, old[0], it), func() { s.Link(s.Hash(it), it, old[0], 0, 0) }, replacing...)
}

func TestCrashInAMove(t *testing.T) {
	s, old := withItems(t, "key")
	next, _ := s.Arena.FreeList(old[0].Class()).Ends()
	chunk, _ := s.Arena.Chunk(next)
	filetest.ExpectStates(t, s.Arena.File(), states(s, old[0], chunk), func() { s.Move(old[0]) }, replacing...)
}

func TestCrashInADelete(t *testing.T) {
	s, old := withItems(t, "key")
	unlink := func() { s.Unlink(s.Hash(old[0]), old[0]) }
	filetest.ExpectStates(t, s.Arena.File(), states(s, old[0]), unlink, "linked+indexed", "absent+indexed", "absent")
}

func TestCrashBetweenTheControlWords(t *testing.T) {
	s, _ := withItems(t)
	state := func() string { return fmt.Sprint(s.Exposed(), s.Busy()) }
	filetest.ExpectStates(t, s.Arena.File(), state, func() {
		s.Expose()
		s.BeginChange()
		s.ClearExposed()
		s.EndChange()
	}, "false false", "true false", "true true", "false true", "false false")
}
