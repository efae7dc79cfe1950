package store

import (
	"errors"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/warmcached/warmcached/mmapstore"
)

// A default memory file is named after the server's port and address, so a change of -l changes
// the cache's name. If the two addresses overlap, as 127.0.0.1 and * do, the clients stay the same.
// The other name is then an alias: its copies are copies of this cache, and its record counts.

// sameClients reports whether a client of one listener could reach a server on the other. The
// form of each is that of [Options.Listener].
func sameClients(a, b string) bool {
	if a == b || filepath.IsAbs(a) { // A socket's path has no address.
		return a == b && a != ""
	}
	portA, hostA, _ := strings.Cut(a, "@")
	portB, hostB, _ := strings.Cut(b, "@")
	return portA == portB && (covers(hostA, hostB) || covers(hostB, hostA))
}

// covers reports whether one host stands for another, among others. An empty one is 127.0.0.1.
func covers(wide, host string) bool {
	switch isIPv6 := strings.Contains(host, ":"); wide {
	case "all":
		return true
	case "0.0.0.0":
		return !isIPv6
	case "::":
		return isIPv6 || host == "localhost"
	case "localhost":
		return host == "" || host == "::1"
	}
	return false
}

// aliases returns the paths of the default memory files that earlier runs had for the same
// clients. After a reboot, only their records tell of them.
func (o *Options) aliases() (paths []string) {
	if !o.NamedByListener || o.Cache.Path == "" {
		return nil
	}
	var names []string
	if o.StateDir != "" {
		names, _ = o.FS.List(o.StateDir) // It need not exist.
	}
	dir := filepath.Dir(o.name())
	entries, _ := os.ReadDir(dir) // Nor need this.
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	for _, name := range names {
		escaped, _, ours := strings.Cut(name, ".cache")
		listener, err := url.PathUnescape(escaped)
		if ours && err == nil && listener != o.Listener && sameClients(o.Listener, listener) {
			paths = append(paths, filepath.Join(dir, escaped+".cache"))
		}
	}
	slices.Sort(paths)
	return slices.Compact(paths)
}

// hasWriter reports whether a run has a memory file. On an alias, that is a server with other
// clients after all, as in another network namespace.
func hasWriter(path string) bool {
	file, err := mmapstore.Open(path, mmapstore.Options{ReadOnly: true})
	if err == nil {
		_ = file.Abandon() // Nothing was written.
	}
	return errors.Is(err, mmapstore.ErrInUse)
}
