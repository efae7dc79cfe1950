//go:build clients

// Package ship tests what operators are given: the packages, the service and the
// proxy's config. It needs Linux, with the tools of test/clients/install.sh.
package ship

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/warmcached/warmcached/test/harness"
)

// top is the top of the checkout.
const top = "../.."

func TestMain(m *testing.M) { harness.Main(m) }

// run returns the output of a command that must succeed.
func run(t *testing.T, dir, program string, args ...string) string {
	t.Helper()
	cmd := exec.Command(program, args...)
	cmd.Dir = dir
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, out)
	}
	return string(out)
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func read(t *testing.T, path ...string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(path...))
	check(t, err)
	return string(text)
}

func store(c *harness.Client, key, value string) {
	c.Expect(fmt.Sprintf("set %s 7 0 %d\r\n%s\r\n", key, len(value), value), "STORED\r\n")
}

func expectValue(c *harness.Client, key, value string) {
	c.Expect("get "+key+"\r\n", fmt.Sprintf("VALUE %s 7 %d\r\n%s\r\nEND\r\n", key, len(value), value))
}

func expectStart(t *testing.T, c *harness.Client, reason string) {
	t.Helper()
	if got := c.Stats("")["start_reason"]; got != reason {
		t.Fatalf("the start's reason is %q, want %q", got, reason)
	}
}

// running reports whether a process that is not our child exists, and is no zombie.
func running(pid int) bool {
	stat, err := os.ReadFile("/proc/" + strconv.Itoa(pid) + "/stat")
	return err == nil && !strings.Contains(string(stat), ") Z ")
}

// killAtCleanup has a server that another process started end with the test.
func killAtCleanup(t *testing.T, pid int) *os.Process {
	t.Helper()
	process, err := os.FindProcess(pid) // It holds a pidfd, so a reused id is never signalled.
	check(t, err)
	t.Cleanup(func() { _ = process.Signal(syscall.SIGKILL) })
	return process
}
