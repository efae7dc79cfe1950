//go:build clients

package ship

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/warmcached/warmcached/internal/version"
	"github.com/warmcached/warmcached/test/harness"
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

	shell(harness.CodeBlocks(t, read(t, top, "docs/installing.md"), "sh")[0])
	checkKeepsItems(t, home)
	if got, want := shell(home+"/bin/warmctl --version"), "warmctl "+version.Release+" (commit "+tag+")\n"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}

	page := read(t, top, "docs/library.md")
	check(t, os.WriteFile(filepath.Join(program, "main.go"), []byte(harness.CodeBlocks(t, page, "go")[0]), 0o600))
	shell("go mod init example.com/app\n" + harness.CodeBlocks(t, page, "sh")[0] + "\ngo build") // test/embed runs it.
}
