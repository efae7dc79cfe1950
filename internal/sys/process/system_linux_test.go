package process

import (
	"fmt"
	"testing"

	"golang.org/x/sys/unix"
)

func init() {
	roles["dumpable"] = func(name string) error {
		if _, err := Prepare(Options{User: name, CoreDumps: true}); err != nil {
			return err
		}
		dumpable, err := unix.PrctlRetInt(unix.PR_GET_DUMPABLE, 0, 0, 0, 0)
		fmt.Println("dumpable", dumpable)
		return err
	}
}

func TestCoreDumpsSurviveTheChangeOfUser(t *testing.T) {
	needRoot(t)
	var limit unix.Rlimit
	check(t, unix.Getrlimit(unix.RLIMIT_CORE, &limit))
	if limit.Max == 0 {
		t.Skip("this system forbids core files")
	}
	expectRole(t, "dumpable", "54321", "dumpable 1")
}
