package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// mutant is one change to the source, and the test that must notice it.
type mutant struct {
	name, promise  string
	file, function string
	test           test
	old, new       []string // lines
}

// test is some of a package's tests.
type test struct {
	binary
	run string
}

// binary is a package's tests, compiled with some tags.
type binary struct{ pkg, tags string }

// load reads every area's mutants.
func load(root string) (all []mutant, err error) {
	paths, err := filepath.Glob(filepath.Join(root, "test", "mutants", "*.mutants"))
	if err != nil {
		return nil, err
	}
	for _, path := range paths {
		text, err := os.ReadFile(path)
		if err != nil {
			return nil, err
		}
		mutants, err := parse(strings.TrimSuffix(filepath.Base(path), ".mutants"), string(text))
		if err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
		all = append(all, mutants...)
	}
	return all, nil
}

func parse(area, text string) (mutants []mutant, err error) {
	for n, line := range strings.Split(text, "\n") {
		words := strings.Fields(line)
		if len(words) == 0 || strings.HasPrefix(words[0], "#") {
			continue
		}
		field := words[0]
		value := strings.TrimSpace(strings.TrimPrefix(strings.TrimSpace(line), field))
		switch name := area + "/" + value; {
		case field == "mutant" && slices.ContainsFunc(mutants, func(m mutant) bool { return m.name == name }):
			err = fmt.Errorf("there is a mutant %q already", value)
		case field == "mutant":
			mutants = append(mutants, mutant{name: name})
		case len(mutants) == 0:
			err = errors.New(`an entry must start with "mutant"`)
		default:
			err = mutants[len(mutants)-1].set(field, value)
		}
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", n+1, err)
		}
	}
	for _, m := range mutants {
		if m.promise == "" || m.file == "" || m.test.run == "" || len(m.old) == 0 {
			return nil, fmt.Errorf(`%s needs a promise, a file, a test and a "-" line`, m.name)
		}
	}
	return mutants, nil
}

func (m *mutant) set(field, value string) error {
	words := append(strings.Fields(value), "", "", "")
	switch field {
	case "promise":
		m.promise = value
	case "file":
		m.file, m.function = words[0], words[1]
	case "test":
		m.test = test{binary{pkg: words[0], tags: words[2]}, words[1]}
	case "-":
		m.old = append(m.old, value)
	case "+":
		m.new = append(m.new, value)
	default:
		return fmt.Errorf(`%q is not one of mutant, promise, file, test, "-" and "+"`, field)
	}
	return nil
}
