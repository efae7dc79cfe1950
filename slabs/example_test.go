package slabs_test

import (
	"fmt"
	"log"

	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// An item is planned, built in a free chunk of its class, and committed by its flag.
func Example() {
	sizes := slabs.ChunkSizes(0, 0)
	classes, err := slabs.NewClasses(sizes)
	if err != nil {
		log.Fatal(err)
	}
	file, err := mmapstore.Ephemeral()
	if err == nil {
		err = file.Format(mmapstore.MinSize, mmapstore.Superblock{Shards: 1, ChunkSizes: sizes}, func() {})
	}
	if err != nil {
		log.Fatal(err)
	}
	defer file.Close()
	arena := slabs.NewArena(file, classes, 0)

	draft := &slabs.Draft{Key: []byte("greeting"), Rest: []byte("hello"), CAS: 1}
	layout := classes.Plan(draft)
	page, _ := file.Take()
	arena.Cut(page, layout.Class)
	it, _ := arena.Build(draft, layout)
	it.SetFlags(slabs.ItemLinked)

	fmt.Printf("%s=%s %v intact=%t\n", it.Key(), it.Inline(), it.Flags(), arena.Intact(it))
	// Output: greeting=hello ITEM_LINKED|ITEM_CAS intact=true
}
