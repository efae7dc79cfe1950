// Package version names this release, the commit that a program was built from, and the
// memcached release that it stands in for.
//
// The file VERSION is the one source of the release's number. The Makefile reads it too.
package version

import (
	"cmp"
	_ "embed" // for VERSION
	"runtime/debug"
	"strings"
	"sync"
)

// Memcached is the version that clients are told. They pick features by it,
// so it is the memcached release whose protocols we speak, not our own.
const Memcached = "1.6.45"

//go:embed VERSION
var versionFile string

// The Makefile sets these with the linker's -X flag.
var linkedRelease, linkedCommit string

// Release is warmcached's own version.
var Release = cmp.Or(linkedRelease, strings.TrimSpace(versionFile))

// Commit returns the start of the commit's hash, with "-dirty" if the tree had other changes.
// After `go install` of a tagged version it is the tag, since Go records no hash for that.
// It is "unknown" if the build has neither.
var Commit = sync.OnceValue(func() string {
	if info, ok := debug.ReadBuildInfo(); ok && linkedCommit == "" {
		return cmp.Or(commitOf(info), "unknown")
	}
	return cmp.Or(linkedCommit, "unknown")
})

// Line returns what a program prints for --version. Scripts read its second word.
func Line(program string) string { return program + " " + Release + " (commit " + Commit() + ")" }

func commitOf(info *debug.BuildInfo) string {
	const hashLen = 12 // as in Go's pseudo-versions
	var hash, suffix string
	for _, setting := range info.Settings {
		switch {
		case setting.Key == "vcs.revision":
			hash = setting.Value[:min(len(setting.Value), hashLen)]
		case setting.Key == "vcs.modified" && setting.Value == "true":
			suffix = "-dirty"
		}
	}
	if hash != "" {
		return hash + suffix
	}
	// A module from a proxy has only its version: a tag, or else one that ends in a time and a hash.
	module := info.Main.Version
	if !strings.HasPrefix(module, "v") {
		return ""
	}
	if parts := strings.Split(module, "-"); len(parts) >= 3 && len(parts[len(parts)-1]) == hashLen {
		return parts[len(parts)-1]
	}
	return module
}
