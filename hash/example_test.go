package hash_test

import (
	"fmt"

	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/storetest"
)

// A lookup yields candidates, whose keys the caller compares.
func Example() {
	arena := storetest.Arena()
	defer arena.File().Close()
	table := hash.NewTable(arena)
	table.Clear(nil, 0)
	table.Grow(storetest.Page(arena))

	h := hash.Sum(arena.File().Superblock().Seed, []byte("greeting"))
	table.Insert(h, storetest.Build(arena, "greeting", []byte("hello")).Offset())

	probe, _ := table.Probe(h)
	for c := probe.Candidates(); c != 0; c = c.Rest() {
		if it, ok := arena.Chunk(probe.Offset(c)); ok && string(it.Key()) == "greeting" {
			fmt.Printf("%s\n", it.Inline())
		}
	}
	// Output: hello
}
