//go:build clients

package ship

import (
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/warmcached/warmcached/internal/version"
)

// checkVersions asks the programs that make has installed from a clone, and those of `go install`.
func checkVersions(t *testing.T, clone, prefix string) {
	t.Helper()
	gobin := t.TempDir()
	run(t, clone, "env", "GOBIN="+gobin, "CGO_ENABLED=0", "go", "install", "-trimpath", "-buildvcs=true", "./cmd/...")
	commit := run(t, clone, "git", "rev-parse", "HEAD")[:12]
	for _, folder := range []string{filepath.Join(prefix, "bin"), gobin} {
		for _, name := range []string{"warmcached", "warmctl"} {
			want := name + " " + version.Release + " (commit " + commit + ")\n"
			if got := run(t, "/", filepath.Join(folder, name), "--version"); got != want {
				t.Errorf("in %s: got %q, want %q", folder, got, want)
			}
		}
	}
}

// checkChangelog has dpkg read the changelog of an unpacked package.
func checkChangelog(t *testing.T, root string) {
	t.Helper()
	if control := read(t, root, "DEBIAN/control"); !strings.Contains(control, "\nVersion: "+version.Release+"\n") {
		t.Errorf("the package is not of release %s:\n%s", version.Release, control)
	}
	parsed := parseChangelog(t, run(t, root, "gzip", "-dc", "usr/share/doc/warmcached/changelog.gz"))
	if !strings.Contains(parsed, "\nVersion: "+version.Release+"\n") {
		t.Errorf("the changelog does not start with %s:\n%s", version.Release, parsed)
	}
	_, releases, _ := strings.Cut(read(t, top, "CHANGELOG.md"), "\n## ")
	notText := regexp.MustCompile(`\(\d{4}-\d\d-\d\d\)|\]\(.*?\)|[*#\[]`)
	for word := range strings.FieldsSeq(notText.ReplaceAllString(releases, "")) {
		if !strings.Contains(parsed, word) {
			t.Errorf("the package's changelog lacks %q", word)
		}
	}
}

func TestChangelogOfAnotherVersionStartsWithThat(t *testing.T) {
	parsed := parseChangelog(t, run(t, top, "sh", "-c", "packaging/deb/changelog.sh 9.0~rc1 'A <a@localhost>' 1800000000 <CHANGELOG.md"))
	if !strings.Contains(parsed, "\nVersion: 9.0~rc1\n") || !strings.Contains(parsed, "warmcached ("+version.Release+")") {
		t.Errorf("got:\n%s", parsed)
	}
}

func parseChangelog(t *testing.T, changelog string) string {
	t.Helper()
	cmd := exec.Command("dpkg-parsechangelog", "--all", "--file", "-")
	cmd.Stdin = strings.NewReader(changelog)
	out, err := cmd.CombinedOutput()
	if err != nil || strings.Contains(string(out), "warning:") {
		t.Fatalf("%s: %v\n%s", cmd, err, out)
	}
	return string(out)
}
