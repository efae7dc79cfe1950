package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"
)

// start is when every fixture is written. The scripts run at $NOW, a minute later.
var start = time.Unix(1_800_000_000, 0)

// Whatever locks a cache that a script goes on to use runs as a program of its own.
// In this process, a child that another script is starting would share the lock
// from its fork until its exec.
func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){
		"warmctl": func() {
			os.Exit(run(os.Args[1:], environment{clock: scriptTime, cacheBase: os.Getenv("SHM"), uid: os.Geteuid()}))
		},
		"fixture":     program(fixture),
		"copy-folder": program(func(args []string) error { return os.CopyFS(args[1], os.DirFS(args[0])) }),
		"saved":       program(saved),
		"same-items":  program(sameItems),
		"imported":    program(matchesServer),
	})
}

func program(main func(args []string) error) func() {
	return func() {
		if err := main(os.Args[1:]); err != nil {
			fmt.Fprintln(os.Stderr, err)
			os.Exit(1)
		}
	}
}

// scriptTime returns $NOW.
func scriptTime() time.Time {
	now, _ := strconv.ParseInt(os.Getenv("NOW"), 10, 64)
	return time.Unix(now, 0)
}

func TestVerbs(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir: "testdata",
		Setup: func(env *testscript.Env) error {
			env.Setenv("NOW", strconv.FormatInt(start.Unix()+60, 10))
			env.Setenv("TZ", "UTC")
			env.Setenv("PID", strconv.Itoa(os.Getpid()))
			env.Setenv("SHM", env.WorkDir)
			env.Setenv("UID", strconv.Itoa(os.Geteuid()))
			return nil
		},
		Condition: func(name string) (bool, error) {
			if name != "root" {
				return false, fmt.Errorf("unknown condition %q", name)
			}
			return os.Geteuid() == 0, nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"exits":     command(exits),
			"isjson":    command(isJSON),
			"private":   command(private),
			"unread":    command(unread),
			"own":       command(own),
			"owned":     command(owned),
			"serve":     command(serve),
			"retype":    command(retype),
			"damage":    command(damage),
			"blank":     command(blank),
			"cut":       command(cut),
			"memcached": command(startMemcached),
			"certify":   command(certify),
			"populate":  command(populate),
			"ask":       command(ask),
		},
	})
}

// command adapts a script command that cannot be negated.
func command(run func(*testscript.TestScript, []string)) func(*testscript.TestScript, bool, []string) {
	return func(ts *testscript.TestScript, negated bool, args []string) {
		if negated {
			ts.Fatalf("this command cannot be negated")
		}
		run(ts, args)
	}
}

// exits CODE PROGRAM ARG... is exec with an exact exit code.
func exits(ts *testscript.TestScript, args []string) {
	code, err := 0, ts.Exec(args[1], args[2:]...)
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		code, err = exit.ExitCode(), nil
	}
	ts.Check(err)
	if code != number(ts, args[0]) {
		ts.Fatalf("exit code %d, want %s", code, args[0])
	}
}

// isjson FILE checks that a file, or stdout, is one or more JSON values.
func isJSON(ts *testscript.TestScript, args []string) {
	decoder := json.NewDecoder(strings.NewReader(ts.ReadFile(args[0])))
	for more := true; more; more = decoder.More() {
		ts.Check(decoder.Decode(new(json.RawMessage)))
	}
}

// private FILE checks that a file has mode 0600, and that nothing was left beside it.
func private(ts *testscript.TestScript, args []string) {
	info, err := os.Stat(ts.MkAbs(args[0]))
	ts.Check(err)
	left, err := filepath.Glob(ts.MkAbs(".warmctl-*"))
	ts.Check(err)
	if info.Mode() != 0o600 || len(left) > 0 {
		ts.Fatalf("mode %v, and left behind: %v", info.Mode(), left)
	}
}

// unread PROGRAM ARG... expects a quiet success with a closed pipe for output.
func unread(ts *testscript.TestScript, args []string) {
	reader, writer, err := os.Pipe()
	ts.Check(errors.Join(err, reader.Close()))
	defer writer.Close()
	var complaints strings.Builder
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = ts.MkAbs("."), writer, &complaints
	if err := cmd.Run(); err != nil || complaints.Len() > 0 {
		ts.Fatalf("it ended with %v: %s", err, &complaints)
	}
}

// service is a user and group that need not exist.
const service = 12345

// own FILE gives a file to the service.
func own(ts *testscript.TestScript, args []string) {
	ts.Check(os.Chown(ts.MkAbs(args[0]), service, service))
}

// owned FILE checks that a file is the service's.
func owned(ts *testscript.TestScript, args []string) {
	var stat syscall.Stat_t
	ts.Check(syscall.Stat(ts.MkAbs(args[0]), &stat))
	if stat.Uid != service || stat.Gid != service {
		ts.Fatalf("it belongs to %d:%d", stat.Uid, stat.Gid)
	}
}

func number(ts *testscript.TestScript, text string) int {
	n, err := strconv.Atoi(text)
	ts.Check(err)
	return n
}
