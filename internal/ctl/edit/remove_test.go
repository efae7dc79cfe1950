package edit

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/warmcached/warmcached/mmapstore"
)

// A server can start between the listing of a file and its removal.
func TestRemoveLeavesAFileThatIsInUse(t *testing.T) {
	path := filepath.Join(t.TempDir(), "cache")
	if err := os.WriteFile(path, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	held, err := mmapstore.Open(path, mmapstore.Options{})
	if err != nil {
		t.Fatal(err)
	}
	if err := Remove(path); !errors.Is(err, mmapstore.ErrInUse) {
		t.Errorf("while it is in use: %v", err)
	}
	if err := errors.Join(held.Abandon(), Remove(path)); err != nil {
		t.Errorf("once it is free: %v", err)
	}
	if _, err := os.Stat(path); err == nil {
		t.Error("it is still there")
	}
}
