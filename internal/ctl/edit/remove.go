package edit

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/warmcached/warmcached/mmapstore"
)

// Remove removes a cache file, unless it is in use, foreign or newer. It holds the
// lock throughout, so no server can start on the file meanwhile.
func Remove(path string) error {
	file, err := mmapstore.Open(path, mmapstore.Options{})
	if err != nil {
		return err
	}
	removeLeftovers(path) // First: once the file is gone, they may be a new server's.
	return errors.Join(os.Remove(path), file.Abandon())
}

// removeLeftovers removes what a killed server leaves beside its file: the socket for
// takeovers, the copy that it was making for a new layout, the link to a persist folder,
// and the mark of a stop.
func removeLeftovers(path string) {
	folder, name := filepath.Dir(path), filepath.Base(path)
	entries, _ := os.ReadDir(folder)
	for _, entry := range entries {
		suffix, beside := strings.CutPrefix(entry.Name(), name+".")
		if beside && (entry.Type() == fs.ModeSocket || suffix == "warmcached-rebuild" || suffix == "persist" || suffix == "stopping") {
			_ = os.Remove(filepath.Join(folder, entry.Name())) // The next server would remove it too.
		}
	}
}
