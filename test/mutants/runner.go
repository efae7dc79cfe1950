package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"time"
)

// runner builds each test binary, and runs each test unmutated, only once.
type runner struct {
	root, scratch string
	env           []string
	binaries      map[binary]string
	baselines     map[test]baseline
}

// baseline is how a test does with no mutant.
type baseline struct {
	took time.Duration
	err  error
}

// tryAll prints a line for each mutant, and fails unless all were killed.
func tryAll(root, scratch string, mutants []mutant, out io.Writer) error {
	files, err := overlay(root, mutants)
	if err != nil {
		return err
	}
	list, err := writeOverlay(scratch, files)
	if err != nil {
		return err
	}
	r := &runner{
		root: root, scratch: scratch, binaries: map[binary]string{}, baselines: map[test]baseline{},
		// By the environment it also reaches the programs that a test builds.
		env: append(os.Environ(), "GOFLAGS="+os.Getenv("GOFLAGS")+" -overlay="+list),
	}
	killed := 0
	for _, m := range mutants {
		if err := r.build(m.test.binary); err != nil {
			return err
		}
		began := time.Now()
		if err := r.try(m); err != nil {
			fmt.Fprintf(out, "FAILED  %s: %v\n", m.name, err)
			continue
		}
		killed++
		fmt.Fprintf(out, "killed  %s (%.1fs)\n", m.name, time.Since(began).Seconds())
	}
	if killed < len(mutants) {
		return fmt.Errorf("%d of %d were not killed", len(mutants)-killed, len(mutants))
	}
	fmt.Fprintf(out, "all %d were killed\n", killed)
	return nil
}

func (r *runner) build(b binary) error {
	if r.binaries[b] != "" {
		return nil
	}
	path := filepath.Join(r.scratch, strconv.Itoa(len(r.binaries))+".test")
	cmd := exec.Command("go", "test", "-c", "-vet=off", "-ldflags=-w", "-tags="+b.tags, "-o", path, b.pkg)
	cmd.Dir, cmd.Env = r.root, r.env
	if output, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("the tests of %s do not compile with the mutants: %w\n%s", b.pkg, err, output)
	}
	r.binaries[b] = path
	return nil
}

func (r *runner) try(m mutant) error {
	base := r.baseline(m.test)
	if base.err != nil {
		return base.err
	}
	// A mutant that lifts a bound can hang. A busy machine must not pass for that.
	_, err := r.run(m.test, m.name, time.Minute+20*base.took)
	if _, failed := errors.AsType[*exec.ExitError](err); failed {
		return nil
	}
	if err != nil {
		return err
	}
	return fmt.Errorf("it survived %s in %s, so nothing holds this: %s", m.test.run, m.test.pkg, m.promise)
}

func (r *runner) baseline(t test) baseline {
	if base, known := r.baselines[t]; known {
		return base
	}
	began := time.Now()
	output, err := r.run(t, "", 10*time.Minute)
	if err != nil {
		err = fmt.Errorf("%s fails with no mutant: %w\n%s", t.run, err, output)
	} else if !bytes.Contains(output, []byte("--- PASS")) || bytes.Contains(output, []byte("no tests to run")) {
		err = fmt.Errorf("%s matches no test in %s that runs here:\n%s", t.run, t.pkg, output)
	}
	r.baselines[t] = baseline{time.Since(began), err}
	return r.baselines[t]
}

func (r *runner) run(t test, mutantName string, timeout time.Duration) ([]byte, error) {
	cmd := exec.Command(r.binaries[t.binary], "-test.v", "-test.failfast", "-test.run="+t.run, "-test.timeout="+timeout.String())
	cmd.Dir, cmd.Env = filepath.Join(r.root, t.pkg), append(slices.Clip(r.env), choiceVariable+"="+mutantName)
	return cmd.CombinedOutput()
}
