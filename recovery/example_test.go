package recovery_test

import (
	"fmt"

	"github.com/warmcached/warmcached/internal/storetest"
	"github.com/warmcached/warmcached/recovery"
	"github.com/warmcached/warmcached/slabs"
)

// The pass drops the damaged item, and keeps the other.
func ExamplePass() {
	arena := storetest.Arena()
	defer arena.File().Close()
	shard := recovery.NewShard(arena.File(), arena.Classes(), 0)
	shard.Reset()
	shard.Index.Grow(storetest.Page(arena))
	for _, key := range []string{"sound", "damaged"} {
		it := storetest.Build(shard.Arena, key, []byte("value"))
		shard.Link(shard.Hash(it), it, slabs.Item{}, 0, 0)
		if key == "damaged" {
			it.Inline()[0] ^= 1
		}
	}

	var pass recovery.Pass
	report := pass.Repair(&shard)
	fmt.Println("kept", report.Items, "lost", report.Lost)
	fmt.Println("faults left:", pass.Check(&shard).Damage)
	// Output:
	// kept 1 lost 1
	// faults left: 0
}
