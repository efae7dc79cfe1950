package process

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func daemonRole(fate string) error {
	daemon, status := Daemonize()
	if daemon == nil {
		os.Exit(status)
	}
	switch fate {
	case "fail":
		return errors.New("port is taken")
	case "quit":
		return nil
	case "die":
		return unix.Kill(os.Getpid(), unix.SIGKILL)
	}
	fmt.Fprintf(os.Stderr, "starting, mark %q\n", os.Getenv(daemonVariable))
	if err := errors.Join(WritePIDFile("pid"), daemon.Ready(fate == "verbose")); err != nil {
		return err
	}
	fmt.Fprintln(os.Stderr, "serving")
	if fate == "stay" {
		time.Sleep(time.Minute) // until the test kills it
	}
	return nil
}

func TestDaemonOutlivesItsStarterInItsOwnSession(t *testing.T) {
	dir := t.TempDir()
	if output, status := play(t, dir, "daemon", "stay"); output != `starting, mark ""` || status != 0 {
		t.Errorf("got %q, status %d", output, status)
	}
	contents, err := os.ReadFile(filepath.Join(dir, "pid"))
	check(t, err)
	pid, err := strconv.Atoi(strings.TrimSpace(string(contents)))
	check(t, err)
	if session, err := unix.Getsid(pid); err != nil || session != pid {
		t.Errorf("pid %d is in session %d, %v", pid, session, err)
	}
	check(t, unix.Kill(pid, unix.SIGKILL))
}

func TestStarterReportsTheDaemonsFate(t *testing.T) {
	for _, c := range []struct {
		fate, output string
		status       int
	}{
		{"verbose", "starting, mark \"\"\nserving", 0},
		{"fail", "port is taken", 9},
		{"quit", "warmcached: -d: the server ended before it was ready: exit status 0", 1},
		{"die", "warmcached: -d: the server ended before it was ready: signal: killed", 1},
	} {
		if output, status := play(t, t.TempDir(), "daemon", c.fate); output != c.output || status != c.status {
			t.Errorf("%s: got %q, status %d", c.fate, output, status)
		}
	}
}

func TestReadyWithoutDaemon(t *testing.T) {
	var foreground *Daemon
	check(t, foreground.Ready(false))
}
