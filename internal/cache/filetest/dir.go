package filetest

import (
	"os"
	"testing"
)

// Dir returns a folder that goes with the test, on tmpfs if there is one, where syncing is free.
func Dir(t testing.TB) string {
	dir, err := os.MkdirTemp("/dev/shm", "warmcached-test-")
	if err != nil {
		return t.TempDir()
	}
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return dir
}
