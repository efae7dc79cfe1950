package warmcached

import (
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"testing"
)

// The list is that of docs/library.md. `make test-ports` runs this on ports that are not in it.
func TestOpenWorksOnlyOnTheListedPorts(t *testing.T) {
	works := slices.Contains([]string{
		"linux/amd64", "linux/arm64", "linux/riscv64", "linux/ppc64le", "linux/loong64", "linux/mips64le", "darwin/amd64", "darwin/arm64",
	}, runtime.GOOS+"/"+runtime.GOARCH)
	dir := t.TempDir()
	for _, path := range []string{"", filepath.Join(dir, "cache")} {
		c, err := Open(path, &Options{Size: 2 << 20, PersistDir: filepath.Join(dir, "saved-"+filepath.Base(path))})
		if works {
			must(t, err)
			must(t, c.Close())
			continue
		}
		if made, _ := os.ReadDir(dir); !errors.Is(err, errors.ErrUnsupported) || len(made) != 0 {
			t.Errorf("got %v, and the files %v", err, made)
		}
	}
}
