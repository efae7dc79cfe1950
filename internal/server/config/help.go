package config

import (
	_ "embed" // for the help and the licence

	"github.com/warmcached/warmcached/internal/version"
)

// help is kept out of kong's tags, which kong parses at every start.
// A test checks that it lists every flag and option.
//
//go:embed help.txt
var help string

// licence is a copy of the module's LICENSE, which embed cannot reach from
// here. A test keeps the two alike.
//
//go:embed LICENSE.txt
var licence string

// requestedText returns what -h, -V or -i asks for, or "" without them.
func (f *flags) requestedText(asMemcached bool) string {
	switch {
	case f.Help && asMemcached: // Test suites read the version from this line.
		return MemcachedName + " " + version.Memcached + "\n" + help
	case f.Help:
		return help
	case f.Version:
		return version.Line("warmcached") + "\n"
	case f.License:
		return licence
	}
	return ""
}
