//go:build vm

// Package vm tests the .deb under real systemd, in a virtual machine. `make test-vm`
// runs it. The variable OLD_DEB may name an earlier release's package to upgrade from.
package vm

import (
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// top is the top of the checkout.
const top = "../.."

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// run returns the standard output of a command on the host, which must succeed.
func run(t *testing.T, program string, args ...string) string {
	t.Helper()
	var stderr strings.Builder
	cmd := exec.Command(program, args...)
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s%s", cmd, err, out, &stderr)
	}
	return string(out)
}

// await polls slowly, since each look costs the emulated machine much.
func await(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(500 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("timed out waiting until %s", what)
		}
	}
}

// buildDeb returns the path of this checkout's package, made with the given version.
func buildDeb(t *testing.T, version string) string {
	dist := t.TempDir()
	// In two steps, so that the programs in bin/ do not get the made-up version.
	run(t, "make", "-C", top, "man")
	run(t, "make", "-C", top, "--assume-old=man", "dist", "DIST="+dist, "ARCHES=amd64", "VERSION="+version)
	return filepath.Join(dist, "warmcached_"+version+"_amd64.deb")
}
