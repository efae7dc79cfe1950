package lru_test

import (
	"fmt"

	"github.com/warmcached/warmcached/internal/storetest"
	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/slabs"
)

// The oldest item is spared if it has been read, and the next goes in its place.
func Example() {
	arena := storetest.Arena()
	defer arena.File().Close()
	queues, policy := lru.NewQueues(arena), lru.S3FIFO
	var items []slabs.Item
	for _, key := range []string{"a", "b", "c"} {
		it := storetest.Build(arena, key, nil)
		it.SetFlags(slabs.ItemLinked | policy.Admit(false))
		queues.Push(it)
		items = append(items, it)
	}
	queues.Hit(policy, items[0], 1)

	for {
		it, _ := queues.Oldest(policy, items[0].Class())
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
