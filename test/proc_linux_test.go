package test

import (
	"fmt"
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/warmcached/warmcached/test/harness"
)

// procStatus returns the first number of a line of the process's status.
func procStatus(t *testing.T, p *harness.Process, name string) int {
	t.Helper()
	_, rest, _ := strings.Cut(readFile(t, fmt.Sprintf("/proc/%d/status", p.PID())), "\n"+name+":")
	n, err := strconv.Atoi(strings.Fields(rest)[0])
	must(t, err)
	return n
}

func descriptors(t *testing.T, p *harness.Process) int {
	t.Helper()
	entries, err := os.ReadDir(fmt.Sprintf("/proc/%d/fd", p.PID()))
	must(t, err)
	return len(entries)
}
