package warmcached

import (
	"log"
	"os"
	"testing"
)

// TestMain keeps the caches' records out of the user's home.
func TestMain(m *testing.M) {
	dir, err := os.MkdirTemp("", "warmcached-state-")
	if err == nil {
		err = os.Setenv("STATE_DIRECTORY", dir)
	}
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)
	m.Run()
}
