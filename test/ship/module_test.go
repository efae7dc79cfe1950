//go:build clients

package ship

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/warmcached/warmcached/internal/version"
)

// The go command makes a module of a tagged repository by rules of its own, and leaves files
// out. So this runs the manual's commands against such a repository, with no network.
func TestGoCommandsOfTheManual(t *testing.T) {
	repository, home, program := t.TempDir(), t.TempDir(), t.TempDir()
	tag := "v" + version.Release
	run(t, top, "sh", "-c", `git archive HEAD | tar -x -C "$0"`, repository)
	run(t, repository, "sh", "-ec", `git init -q; git add -f .; git -c user.name=test -c user.email=test@localhost commit -qm release; git tag "$0"`, tag)
	run(t, top, "go", "mod", "download")
	modules := strings.TrimSpace(run(t, top, "go", "env", "GOMODCACHE"))
	shell := func(script string) string {
		return run(t, program, "env", "GOBIN="+home+"/bin", "GOMODCACHE="+home+"/modules", "GOFLAGS=-modcacherw -trimpath", "CGO_ENABLED=0",
			"GOPROXY=file://"+modules+"/cache/download", "GOSUMDB=off", "GONOPROXY=github.com/warmcached", "GIT_ALLOW_PROTOCOL=file",
			"GIT_CONFIG_COUNT=1", "GIT_CONFIG_KEY_0=url.file://"+repository+".insteadOf", "GIT_CONFIG_VALUE_0=https://github.com/warmcached/warmcached",
			"sh", "-ec", script)
	}

	shell(firstBlock(t, "docs/installing.md", "sh"))
	checkKeepsItems(t, home)
	if got, want := shell(home+"/bin/warmctl --version"), "warmctl "+version.Release+" (commit "+tag+")\n"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}

	check(t, os.WriteFile(filepath.Join(program, "main.go"), []byte(firstBlock(t, "docs/library.md", "go")), 0o600))
	shell("go mod init example.com/app\n" + firstBlock(t, "docs/library.md", "sh") + "go build") // test/embed runs it.
}

// firstBlock returns a page's first block of code in a language.
func firstBlock(t *testing.T, page, language string) string {
	t.Helper()
	block := regexp.MustCompile("(?s)```" + language + "\n(.*?)```").FindStringSubmatch(read(t, top, page))
	if block == nil {
		t.Fatalf("%s has no %s block", page, language)
	}
	return block[1]
}
