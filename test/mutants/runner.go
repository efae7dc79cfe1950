package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/warmcached/warmcached/test/harness"
)

// runner builds each test binary, and runs each test unmutated, only once. Its maps are
// filled before the first mutant is tried.
type runner struct {
	root, scratch string
	env           []string
	binaries      map[binary]func() (path string, err error)
	baselines     map[test]func() (took time.Duration, err error)
}

// tryAll prints a line for each mutant, and fails unless all were killed.
func tryAll(root, scratch string, mutants []mutant, out io.Writer) error {
	r, err := newRunner(root, scratch, mutants)
	if err != nil {
		return err
	}
	var (
		mu      sync.Mutex // guards out and alive
		alive   []string
		running sync.WaitGroup
		slots   = make(chan struct{}, 2*runtime.NumCPU()) // Many tests wait more than they compute.
	)
	for _, m := range mutants {
		// Here, so that two builds never compile the same package at once.
		if _, err := r.binaries[m.test.binary](); err != nil {
			running.Wait()
			return err
		}
		slots <- struct{}{}
		running.Go(func() {
			took, err := r.try(m)
			<-slots
			mu.Lock()
			defer mu.Unlock()
			if err != nil {
				alive = append(alive, m.name)
				fmt.Fprintf(out, "FAILED  %s: %v\n", m.name, err)
			} else {
				fmt.Fprintf(out, "killed  %s (%.1fs)\n", m.name, took.Seconds())
			}
		})
	}
	running.Wait()
	if len(alive) > 0 {
		return fmt.Errorf("%d of %d were not killed: %s", len(alive), len(mutants), strings.Join(alive, "|"))
	}
	fmt.Fprintf(out, "all %d were killed\n", len(mutants))
	return nil
}

func newRunner(root, scratch string, mutants []mutant) (*runner, error) {
	files, err := overlay(root, mutants)
	if err != nil {
		return nil, err
	}
	list, err := writeOverlay(scratch, files)
	if err != nil {
		return nil, err
	}
	r := &runner{
		root: root, scratch: scratch,
		binaries: map[binary]func() (string, error){}, baselines: map[test]func() (time.Duration, error){},
		// By the environment the overlay also reaches what a test builds itself.
		env: append(os.Environ(), "GOFLAGS="+os.Getenv("GOFLAGS")+" -overlay="+list, harness.ProgramsVariable+"="+scratch),
	}
	for i, m := range mutants {
		path := filepath.Join(scratch, strconv.Itoa(i)+".test")
		r.binaries[m.test.binary] = sync.OnceValues(func() (string, error) { return path, r.buildTests(m.test.binary, path) })
		r.baselines[m.test] = sync.OnceValues(func() (time.Duration, error) { return r.baseline(m.test) })
	}
	if slices.ContainsFunc(mutants, func(m mutant) bool { return strings.HasPrefix(m.test.pkg, "./test") }) {
		err = r.buildPrograms()
	}
	return r, err
}

func (r *runner) buildTests(b binary, path string) error {
	return r.compile("the tests of "+b.pkg, "test", "-c", "-vet=off", "-ldflags=-s -w", "-tags="+b.tags, "-o", path, b.pkg)
}

// buildPrograms builds the programs that the black-box tests run, some of them as another user.
func (r *runner) buildPrograms() error {
	if err := r.compile("the programs", "build", "-ldflags=-s -w", "-buildvcs=false", "-o", r.scratch+"/", "./cmd/..."); err != nil {
		return err
	}
	return errors.Join(os.Chmod(r.scratch, 0o755), os.Chmod(r.scratch+"/warmcached", 0o755), os.Chmod(r.scratch+"/warmctl", 0o755))
}

func (r *runner) compile(what string, args ...string) error {
	cmd := exec.Command("go", args...)
	cmd.Dir, cmd.Env = r.root, r.env
	if output, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%s do not compile with the mutants: %w\n%s", what, err, output)
	}
	return nil
}

// reportedFailure is how a test says that it failed. Only the tests that a mutant names are run.
var reportedFailure = regexp.MustCompile(`(?m)^--- FAIL: `)

// try returns how long the test took to kill the mutant, or why it did not.
func (r *runner) try(m mutant) (time.Duration, error) {
	usual, err := r.baselines[m.test]()
	if err != nil {
		return 0, err
	}
	// The limit is over harness.Patience, after which a test reports what it waited for.
	output, took, err := r.run(m.test, m.name, 2*harness.Patience+10*usual)
	switch {
	case err == nil:
		return 0, fmt.Errorf("it survived %s in %s, so nothing holds this: %s", m.test.run, m.test.pkg, m.promise)
	case !reportedFailure.Match(output):
		return 0, fmt.Errorf("%s reported no failure, but hung or crashed (%w):\n%.1500s", m.test.run, err, output)
	}
	return took, nil
}

// baseline returns how long a test takes to pass with no mutant.
func (r *runner) baseline(t test) (time.Duration, error) {
	output, took, err := r.run(t, "", 10*time.Minute)
	if err != nil {
		return 0, fmt.Errorf("%s fails with no mutant: %w\n%s", t.run, err, output)
	}
	if !bytes.Contains(output, []byte("--- PASS")) || bytes.Contains(output, []byte("no tests to run")) {
		return 0, fmt.Errorf("%s matches no test in %s that runs here:\n%s", t.run, t.pkg, output)
	}
	return took, nil
}

func (r *runner) run(t test, mutantName string, timeout time.Duration) (output []byte, took time.Duration, err error) {
	path, err := r.binaries[t.binary]()
	if err != nil {
		return nil, 0, err
	}
	cmd := exec.Command(path, "-test.v", "-test.failfast", "-test.run="+t.run, "-test.timeout="+timeout.String())
	cmd.Dir, cmd.Env = filepath.Join(r.root, t.pkg), append(slices.Clip(r.env), choiceVariable+"="+mutantName)
	began := time.Now()
	output, err = cmd.CombinedOutput()
	return output, time.Since(began), err
}
