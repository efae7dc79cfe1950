package store

import (
	"log/slog"
	"os"
	"path/filepath"
	"time"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/disk"
	"github.com/warmcached/warmcached/internal/disk/flash"
	"github.com/warmcached/warmcached/internal/disk/persist"
)

// Role says which of the three programs opens a store.
type Role uint8

// The roles.
const (
	// Library returns every failure to its caller.
	Library Role = iota
	// Server logs a failure that it can serve after, and starts the background work itself.
	Server
	// Tool creates no disk files and never empties a cache. Its time counts as downtime.
	Tool
)

// Options say which cache to open, and with which disks.
type Options struct {
	Role Role
	// Cache has the engine's settings. Its Path is the memory file, given or default. That path
	// is the cache's name, so an Ephemeral run gives it too.
	Cache       cache.Config
	Ephemeral   bool   // run without the memory file
	DefaultFile bool   // nobody asked for the memory file, so run without it if it finds no room
	Listener    string // the server's port and address, as in the name of its default file
	LockMemory  bool   // the whole cache will be resident, even if its file is on a disk
	WaitForLock bool   // until the context ends, not only for Cache.LockWait
	// NamedByListener says that the memory file is the default one of Listener. See alias.go.
	NamedByListener bool

	// MaxStale has each item that Open finds expire within that time. Zero is no limit.
	MaxStale time.Duration

	PersistDir string
	UnusedDir  string // a persist folder that another option has switched off
	Save       persist.Options
	Flash      flash.Options // its Files, SegmentLen and Readers
	StateDir   string        // see [StateDir]; empty for none

	FS disk.FS // of all but the memory file; the real one if nil
}

func (o Options) withDefaults() Options {
	if o.FS == nil {
		o.FS = disk.OS{}
	}
	if o.Cache.Log == nil {
		o.Cache.Log = slog.New(slog.DiscardHandler)
	}
	if o.Cache.Clock == nil {
		o.Cache.Clock = time.Now
	}
	o.Ephemeral = o.Ephemeral || o.Cache.Path == ""
	o.Cache.Offline, o.Cache.Witness = o.Role == Tool, true
	o.PersistDir, o.UnusedDir = absolute(o.PersistDir), absolute(o.UnusedDir)
	files := o.Flash.Files
	o.Flash.Files, o.Flash.FS, o.Flash.Log = nil, o.FS, o.Cache.Log
	for _, file := range files {
		file.Path = absolute(file.Path)
		o.Flash.Files = append(o.Flash.Files, file)
	}
	return o
}

// name returns the path of the memory file in the one form that notes and records have.
func (o *Options) name() string { return canonical(o.Cache.Path) }

// engineConfig returns the Config of the cache that the run works on.
func (o *Options) engineConfig() cache.Config {
	config := o.Cache
	config.LockWait = 0 // The store does the waiting.
	if o.Ephemeral {
		config.Path = ""
	}
	return config
}

func absolute(path string) string {
	if abs, err := filepath.Abs(path); err == nil && path != "" {
		return abs
	}
	return path
}

// canonical resolves symbolic links, and gives the same answer whether or not the file exists.
func canonical(path string) string {
	const maxLinks = 8
	if path == "" {
		return ""
	}
	path = absolute(path)
	for range maxLinks {
		if dir, err := filepath.EvalSymlinks(filepath.Dir(path)); err == nil {
			path = filepath.Join(dir, filepath.Base(path))
		}
		target, err := os.Readlink(path)
		if err != nil {
			break
		}
		if !filepath.IsAbs(target) {
			target = filepath.Join(filepath.Dir(path), target)
		}
		path = target
	}
	return path
}
