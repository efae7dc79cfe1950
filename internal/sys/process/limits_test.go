package process

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"strconv"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

func userRole(name string) error {
	if _, err := Prepare(Options{User: name}); err != nil {
		return err
	}
	// Once root is gone, -u is ignored rather than looked up.
	if os.Geteuid() != 0 {
		if _, err := Prepare(Options{User: "no-such-user"}); err != nil {
			return err
		}
	}
	groups, err := os.Getgroups()
	fmt.Println("uid", os.Getuid(), os.Geteuid(), "gid", os.Getgid(), os.Getegid(), groups, "back:", syscall.Setuid(0))
	return err
}

func TestDropsRootForGood(t *testing.T) {
	needRoot(t)
	expectRole(t, "user", "54321", "uid 54321 54321 gid 54321 54321 [] back: operation not permitted")
	expectRole(t, "user", "root", "uid 0 0")
	expectRole(t, "user", "", "uid 0 0")
	expectRole(t, "user", "no-such-user", "create the user")
}

func TestLookupUser(t *testing.T) {
	for name, want := range map[string]identity{"root": {0, 0}, "0": {0, 0}, "54321": {54321, 54321}} {
		if got, err := lookupUser(name); err != nil || got != want {
			t.Errorf("%s: got %v, %v", name, got, err)
		}
	}
	for _, name := range []string{"no-such-user", "-1", "4294967295", "4294967296"} {
		if got, err := lookupUser(name); err == nil {
			t.Errorf("%s: got %v", name, got)
		}
	}
}

func filesRole(arg string) error {
	conns, err := strconv.Atoi(arg)
	err = errors.Join(err, confine(unix.RLIMIT_NOFILE, 300, 600))
	if err != nil {
		return err
	}
	notices, err := Prepare(Options{MaxConns: conns})
	var limit unix.Rlimit
	err = errors.Join(err, unix.Getrlimit(unix.RLIMIT_NOFILE, &limit))
	fmt.Println(limit.Cur, limit.Max, notices)
	return err
}

func TestOpenFileLimit(t *testing.T) {
	expectRole(t, "files", "1", "300 600 []")
	expectRole(t, "files", "200", "456 600 []")
	expectRole(t, "files", "1024", "600 600 [-c 1024 wants 1280 open files but the limit is 600")
}

func coresRole(arg string) error {
	hard, err := strconv.ParseUint(arg, 10, 64)
	err = errors.Join(err, confine(unix.RLIMIT_CORE, 0, hard))
	if err != nil {
		return err
	}
	if _, err := Prepare(Options{CoreDumps: true}); err != nil {
		return err
	}
	var limit unix.Rlimit
	err = unix.Getrlimit(unix.RLIMIT_CORE, &limit)
	fmt.Println("core limit", limit.Cur)
	return err
}

func TestCoreDumps(t *testing.T) {
	expectRole(t, "cores", "0", "-r: the hard limit on core files is 0")
	var limit unix.Rlimit
	check(t, unix.Getrlimit(unix.RLIMIT_CORE, &limit))
	if limit.Max >= 4096 {
		expectRole(t, "cores", "4096", "core limit 4096")
	}
}

func lockRole(string) error {
	if err := confine(unix.RLIMIT_MEMLOCK, 0, 4096); err != nil {
		return err
	}
	if _, err := Prepare(Options{LockMemory: true}); err != nil {
		return err
	}
	err := LockMemory(func() error { return nil })
	runtime.KeepAlive(make([]byte, 128<<20)) // the heap can still grow
	return err
}

func TestLockMemoryPastTheLimitSaysHowToFixIt(t *testing.T) {
	expectRole(t, "lock", "", "set ulimit -l")
}
