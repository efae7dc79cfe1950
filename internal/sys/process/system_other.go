//go:build !linux

package process

import "os"

// cacheBase is the folder that holds every user's cache folder.
func cacheBase() string { return os.TempDir() }

// stayDumpable has nothing to do where a process cannot choose that for itself.
func stayDumpable() error { return nil }
