package lru_test

import (
	"errors"
	"fmt"
	"log"

	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// The oldest item is spared if it has been read, and the next goes in its place.
func Example() {
	super := mmapstore.Superblock{Shards: 1, ChunkSizes: slabs.ChunkSizes(0, 0)}
	classes, err := slabs.NewClasses(super.ChunkSizes)
	file, fileErr := mmapstore.Ephemeral()
	if err := errors.Join(err, fileErr); err != nil {
		log.Fatal(err)
	}
	if err := file.Format(mmapstore.MinSize, super, func() {}); err != nil {
		log.Fatal(err)
	}
	defer file.Close()
	arena, class := slabs.NewArena(file, classes, 0), classes.Fit(slabs.Overhead)
	page, _ := file.Take()
	arena.Cut(page, class)

	queues, policy := lru.NewQueues(arena), lru.S3FIFO
	for _, key := range []string{"a", "b", "c"} {
		draft := &slabs.Draft{Key: []byte(key)}
		it, _ := arena.Build(draft, classes.Plan(draft))
		it.SetFlags(slabs.ItemLinked | policy.Admit(false))
		queues.Push(it)
		if key == "a" {
			queues.Hit(policy, it, 1)
		}
	}

	for {
		it, _ := queues.Oldest(policy, class)
		if !queues.Spare(policy, it) {
			fmt.Printf("evict %s\n", it.Key())
			return
		}
		fmt.Printf("spare %s\n", it.Key())
	}
	// Output:
	// spare a
	// evict b
}
