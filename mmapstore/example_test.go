package mmapstore_test

import (
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/warmcached/warmcached/mmapstore"
)

// A page keeps its bytes and its owner when the file is not closed.
func Example() {
	dir, err := os.MkdirTemp("", "example")
	check(err)
	defer os.RemoveAll(dir)
	path := filepath.Join(dir, "cache")

	file, err := mmapstore.Open(path, mmapstore.Options{Create: true})
	check(err)
	check(file.Format(mmapstore.MinSize, mmapstore.Superblock{Shards: 1}, func() {}))
	page, _ := file.Take()
	file.View(page.Offset()).Write(0, []byte("hello"))
	file.Assign(page, mmapstore.Owner{Kind: 1})
	check(file.Abandon())

	file, err = mmapstore.Open(path, mmapstore.Options{ReadOnly: true})
	check(err)
	defer file.Close()
	fmt.Println("crashed:", file.Status().Condition == mmapstore.Crashed)
	for _, page := range file.PagesOf(nil, 0) {
		fmt.Printf("page %d: %s\n", page, file.View(page.Offset()).Bytes(0, 5))
	}
	// Output:
	// crashed: true
	// page 1: hello
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
