package process

import (
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

// CacheBase returns the folder that holds every user's folder of default cache files.
func CacheBase() string { return cacheBase() }

// CacheFiles returns the default cache files under base that a user can read: their
// own first, and for root then everybody's. It creates nothing, follows no link, and
// passes over a folder that a server would refuse.
func CacheFiles(base string, uid int) (paths []string) {
	entries, _ := os.ReadDir(base) // Where there is no such folder, there are no such files.
	for _, entry := range entries {
		number, ours := strings.CutPrefix(entry.Name(), "warmcached-")
		owner, err := strconv.Atoi(number)
		folder := filepath.Join(base, entry.Name())
		switch {
		case !ours || err != nil || checkPrivate(folder, owner) != nil:
		case owner == uid:
			paths = slices.Concat(cacheFilesIn(folder), paths)
		case uid == 0:
			paths = append(paths, cacheFilesIn(folder)...)
		}
	}
	return paths
}

func cacheFilesIn(folder string) (paths []string) {
	entries, _ := os.ReadDir(folder)
	for _, entry := range entries {
		if entry.Type().IsRegular() && filepath.Ext(entry.Name()) == ".cache" {
			paths = append(paths, filepath.Join(folder, entry.Name()))
		}
	}
	return paths
}
