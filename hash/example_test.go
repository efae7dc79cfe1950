package hash_test

import (
	"fmt"
	"log"

	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// The table holds offsets and no keys. A lookup yields candidates, whose keys the
// caller compares.
func Example() {
	const seed = 42
	file, err := mmapstore.Ephemeral()
	if err != nil {
		log.Fatal(err)
	}
	if err := file.Format(mmapstore.MinSize, mmapstore.Superblock{Shards: 1, Seed: seed}, func() {}); err != nil {
		log.Fatal(err)
	}
	defer file.Close()
	table := hash.NewTable(slabs.NewArena(file, nil, 0))
	table.Clear(nil, 0)
	page, _ := file.Take()
	table.Grow(page)

	keys := map[mmapstore.Offset]string{0x10000: "greeting", 0x10040: "farewell"}
	for off, key := range keys {
		table.Insert(hash.Sum(seed, []byte(key)), off)
	}

	probe, _ := table.Probe(hash.Sum(seed, []byte("farewell")))
	for c := probe.Candidates(); c != 0; c = c.Rest() {
		if off := probe.Offset(c); keys[off] == "farewell" {
			fmt.Printf("at %#x, of %d entries\n", off, table.Len())
		}
	}
	// Output: at 0x10040, of 2 entries
}
