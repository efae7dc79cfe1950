package recovery_test

import (
	"fmt"
	"log"

	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/recovery"
	"github.com/warmcached/warmcached/slabs"
)

// The pass drops the damaged item, and keeps the other.
func Example() {
	file, err := mmapstore.Ephemeral()
	check(err)
	super := mmapstore.Superblock{Shards: 1, ChunkSizes: slabs.ChunkSizes(0, 0)}
	check(file.Format(mmapstore.MinSize, super, func() {}))
	defer file.Close()
	classes, err := slabs.NewClasses(super.ChunkSizes)
	check(err)
	shard := recovery.NewShard(file, classes, 0)
	shard.Reset()
	indexPage, _ := file.Take()
	shard.Index.Grow(indexPage)

	for _, key := range []string{"sound", "damaged"} {
		draft := &slabs.Draft{Key: []byte(key), Rest: []byte("value")}
		layout := classes.Plan(draft)
		page, _ := file.Take()
		shard.Arena.Cut(page, layout.Class)
		it, _ := shard.Arena.Build(draft, layout)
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

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
