package main

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/alecthomas/kong"

	"github.com/warmcached/warmcached/internal/sys/process"
	"github.com/warmcached/warmcached/internal/sys/unix"
	"github.com/warmcached/warmcached/internal/text/flagvalue"
)

// port is the value of -p.
type port uint32

// defaultPort is the server's.
const defaultPort port = 11211

// Decode takes one argument. A port has no unit, so a "k" or "1h" after it is a key.
func (p *port) Decode(ctx *kong.DecodeContext) error {
	text, err := flagvalue.Pop(ctx)
	if err != nil {
		return err
	}
	n, err := strconv.ParseUint(text, 10, 16)
	if err != nil || n == 0 {
		return fmt.Errorf("%q is not a port from 1 to 65535", text)
	}
	*p = port(n)
	return nil
}

// names reports whether a default cache file is that of a server on this port. The
// name has the server's address too, unless that is the default one.
func (p port) names(file string) bool {
	listener := strings.TrimSuffix(filepath.Base(file), ".cache")
	number, _, _ := strings.Cut(listener, "@")
	return number == fmt.Sprint(p)
}

// environment is what warmctl takes from the machine, and tests replace.
type environment struct {
	clock     func() time.Time
	cacheBase string // holds each user's folder of default cache files
	uid       int
	stateDir  string
}

// defaultFiles returns the default cache files for a port, or for all if that is zero.
func (e environment) defaultFiles(p port) []string {
	return slices.DeleteFunc(process.CacheFiles(e.cacheBase, e.uid), func(file string) bool { return p != 0 && !p.names(file) })
}

// findDefault never chooses between two files: a delete from the wrong one would
// leave outdated values in the right one.
func (e environment) findDefault(p port) (string, error) {
	switch files := e.defaultFiles(p); len(files) {
	case 0:
		return "", fmt.Errorf("there is no default cache file for port %d: name a file, or see warmctl list", p)
	case 1:
		return files[0], nil
	default:
		return "", fmt.Errorf("port %d has more than one default cache file: name one of %s", p, strings.Join(files, ", "))
	}
}

// ownDefault is findDefault for items that are to be written. Any user can make a
// default file, so root does not put items in another's unless it is named.
func (e environment) ownDefault(p port) (string, error) {
	if len(e.defaultFiles(p)) == 0 {
		return process.CacheFileIn(e.cacheBase, e.uid, fmt.Sprint(p))
	}
	file, err := e.findDefault(p)
	if err != nil {
		return "", err
	}
	if info, err := os.Lstat(filepath.Dir(file)); err != nil || int(info.Sys().(*unix.FileStat).Uid) != e.uid {
		return "", fmt.Errorf("the default cache file for port %d is another user's: if you mean it, name %s", p, file)
	}
	return file, nil
}
