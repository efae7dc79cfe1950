package subject

import (
	"strings"
	"testing"
)

func TestParseVersion(t *testing.T) {
	for output, want := range map[string]string{
		"memcached 1.6.45\n":             "memcached 1.6.45",
		"pogocache 1.3.1 (CCSANI)\n":     "pogocache 1.3.1",
		"warmcached v0.1.0-3-gabc\n":     "warmcached v0.1.0-3-gabc",
		"Redis server v=7.0.15 sha=00\n": "",
		"memcached\n":                    "",
	} {
		got := ""
		if kind, version, ok := parseVersion(output); ok {
			got = string(kind) + " " + version
		}
		if got != want {
			t.Errorf("%q: got %q, want %q", output, got, want)
		}
	}
}

func TestPeersGetAFileOnlyToRestart(t *testing.T) {
	for _, c := range []struct {
		kind        Kind
		restartable bool
		want        string
	}{
		{Warmcached, false, "-l 127.0.0.1 -e FILE"},
		{Memcached, false, "-l 127.0.0.1"},
		{Memcached, true, "-l 127.0.0.1 -e FILE"},
		{Pogocache, false, "-h 127.0.0.1"},
		{Pogocache, true, "-h 127.0.0.1 --persist FILE"},
	} {
		s := Subject{Kind: c.kind, Args: []string{"-v"}}
		flags := strings.Join(s.flags(9, "FILE", Config{Megabytes: 64, Restartable: c.restartable}), " ")
		if got := strings.Replace(flags, " -u root", "", 1); got != "-p 9 -t 1 -m 64 "+c.want+" -v" {
			t.Errorf("%+v: got %q", c, got)
		}
	}
}
