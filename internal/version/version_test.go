package version

import (
	"os"
	"runtime/debug"
	"strings"
	"testing"
)

func TestCommitOf(t *testing.T) {
	checkout := func(modified string) []debug.BuildSetting {
		return []debug.BuildSetting{{Key: "vcs.revision", Value: "0123456789abcdef0123456789abcdef01234567"}, {Key: "vcs.modified", Value: modified}}
	}
	for _, c := range []struct {
		module   string
		settings []debug.BuildSetting
		want     string
	}{
		{"v0.3.0", checkout("false"), "0123456789ab"},
		{"v0.3.0+dirty", checkout("true"), "0123456789ab-dirty"},
		{"v0.0.0-20261224101500-bd79ab4c0ffe", nil, "bd79ab4c0ffe"},
		{"v0.3.1-0.20261224101500-bd79ab4c0ffe", nil, "bd79ab4c0ffe"},
		{"v0.3.0", nil, "v0.3.0"},
		{"v0.4.0-rc1", nil, "v0.4.0-rc1"},
		{"(devel)", nil, ""},
		{"", nil, ""},
	} {
		if got := commitOf(&debug.BuildInfo{Main: debug.Module{Version: c.module}, Settings: c.settings}); got != c.want {
			t.Errorf("module %q with %v: got %q, want %q", c.module, c.settings, got, c.want)
		}
	}
}

// These files cannot read VERSION, so a release must change them with it.
func TestFilesNameThisRelease(t *testing.T) {
	for _, file := range []struct{ path, before string }{
		{"CHANGELOG.md", "\n## "},
		{"packaging/kubernetes/warmcached.yaml", "image: warmcached:"},
		{"packaging/kubernetes/loki-values.yaml", "tag: "},
	} {
		text, err := os.ReadFile("../../" + file.path)
		if err != nil {
			t.Fatal(err)
		}
		_, rest, _ := strings.Cut(string(text), file.before)
		if words := strings.Fields(rest); len(words) == 0 || words[0] != Release {
			t.Errorf("%s has %.10q after %q, want %s", file.path, rest, file.before, Release)
		}
	}
}
