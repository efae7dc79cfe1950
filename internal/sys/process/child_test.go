package process

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

const roleVariable = "PROCESS_TEST_ROLE"

// roles change the whole process, so each runs in a copy of the test binary.
var roles = map[string]func(arg string) error{
	"daemon":  daemonRole,
	"user":    userRole,
	"files":   filesRole,
	"cores":   coresRole,
	"lock":    lockRole,
	"pidfile": pidFileRole,
}

func TestMain(m *testing.M) {
	role, ok := roles[os.Getenv(roleVariable)]
	if !ok {
		os.Exit(m.Run())
	}
	if err := role(os.Args[1]); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(9)
	}
}

// play runs a role in dir, and returns once every holder of its output has let go of it.
func play(t *testing.T, dir, role, arg string) (output string, status int) {
	t.Helper()
	program, err := os.Executable()
	check(t, err)
	cmd := exec.Command(program, arg)
	cmd.Dir = dir
	cmd.Env = append(os.Environ(), roleVariable+"="+role, "GOCOVERDIR="+t.TempDir(), "GORACE=atexit_sleep_ms=0")
	out, err := cmd.CombinedOutput()
	if cmd.ProcessState == nil {
		t.Fatal(err)
	}
	return strings.TrimSpace(string(out)), cmd.ProcessState.ExitCode()
}

func expectRole(t *testing.T, role, arg, want string) {
	t.Helper()
	if got, _ := play(t, t.TempDir(), role, arg); !strings.Contains(got, want) {
		t.Errorf("%s %s:\n got %s\nwant %s", role, arg, got, want)
	}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func needRoot(t *testing.T) {
	t.Helper()
	if os.Geteuid() != 0 {
		t.Skip("only root can change its user")
	}
}

// confine lowers a limit so that it cannot be raised past hard again.
func confine(resource int, soft, hard uint64) error {
	err := unix.Setrlimit(resource, &unix.Rlimit{Cur: soft, Max: hard})
	if os.Geteuid() == 0 {
		err = errors.Join(err, becomeUser("54321"))
	}
	return err
}
