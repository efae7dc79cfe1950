// Package harness builds the real programs and runs them on loopback, for tests.
package harness

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"sync"
	"testing"

	"github.com/warmcached/warmcached/internal/cache/filetest"
)

// ProgramsVariable names a folder that has the programs already, so that several test
// packages share one build. test/with-programs.sh sets it.
const ProgramsVariable = "PROGRAMS_UNDER_TEST"

var build struct {
	sync.Mutex
	dir   string
	built map[string]error
}

// Main runs a package's tests, and removes the programs that they built. Call it
// from TestMain.
func Main(m *testing.M) {
	dir, err := os.MkdirTemp("", "warmcached-bin-")
	if err == nil {
		err = os.Chmod(dir, 0o755) // Some tests run them as another user.
	}
	if err == nil {
		err = os.Mkdir(filepath.Join(dir, "state"), 0o700)
	}
	if err == nil { // The servers' records must not pile up in the user's home.
		err = errors.Join(os.Chmod(filepath.Join(dir, "state"), os.ModeSticky|0o777), os.Setenv("STATE_DIRECTORY", filepath.Join(dir, "state")))
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	build.dir, build.built = dir, make(map[string]error)
	_ = os.Setenv(TakeoverStepVariable, Patience.String()) // The name is valid.
	status := m.Run()
	_ = os.RemoveAll(dir)
	os.Exit(status)
}

// Program returns the path of "warmcached" or "warmctl". Unless [ProgramsVariable] is set,
// it is built once for all the package's tests, with the race detector if they have it.
func Program(t testing.TB, name string) string {
	t.Helper()
	if dir := os.Getenv(ProgramsVariable); dir != "" {
		return filepath.Join(dir, name)
	}
	build.Lock()
	defer build.Unlock()
	path := filepath.Join(build.dir, name)
	err, done := build.built[name]
	if !done {
		args := []string{"build", "-ldflags=-s -w", "-buildvcs=false", "-o", path} // Both save time.
		if info, ok := debug.ReadBuildInfo(); ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
			args = append(args, "-race")
		}
		var out []byte
		out, err = exec.Command("go", append(args, "github.com/warmcached/warmcached/cmd/"+name)...).CombinedOutput()
		if err != nil {
			err = fmt.Errorf("building %s: %w\n%s", name, err, out)
		} else {
			err = os.Chmod(path, 0o755) // Whatever the umask, as for its folder.
		}
		build.built[name] = err
	}
	if err != nil {
		t.Fatal(err)
	}
	return path
}

// Dir returns a folder that goes with the test, on tmpfs if there is one.
func Dir(t testing.TB) string { return filetest.Dir(t) }
