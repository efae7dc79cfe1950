package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestEveryEntryMatchesTheSource(t *testing.T) {
	const root = "../.."
	mutants, err := load(root)
	must(t, err)
	if len(mutants) == 0 {
		t.Fatal("there are no mutants")
	}
	_, err = overlay(root, mutants)
	must(t, err)
}

func TestMistakesInAListAreNamed(t *testing.T) {
	for list, want := range map[string]string{
		"file a.go":           "line 1: an entry must start",
		"mutant a\nfiel a.go": `line 2: "fiel" is not one of`,
		"mutant a\nmutant a":  `line 2: there is a mutant "a" already`,
		"mutant a\nfile a.go": "area/a needs a promise",
	} {
		if _, err := parse("area", list); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %v, want %q", list, err, want)
		}
	}
}

func TestOnlyAFailureThatTheMutantCausesIsAKill(t *testing.T) {
	root := t.TempDir()
	for name, text := range map[string]string{
		"go.mod":   "module sample\n\ngo 1.26\n",
		"clamp.go": "package sample\n\nfunc clamp(n int) int {\n\tn = max(n, 0)\n\tn = min(n, 9)\n\treturn n\n}\n",
		"clamp_test.go": `package sample
			import ("os"; "testing")
			func TestExit(t *testing.T) { if clamp(-1) != 0 { os.Exit(1) } }
			func TestLow(t *testing.T) { if clamp(-1) != 0 { t.Fail() } }
			func TestBroken(t *testing.T) { t.Fail() }`,
	} {
		must(t, os.WriteFile(filepath.Join(root, name), []byte(text), 0o600))
	}
	entry := func(name, run, old string, replacement ...string) mutant {
		return mutant{name: name, file: "clamp.go", test: test{binary{pkg: "."}, run}, old: []string{old}, new: replacement}
	}
	expect := func(mutants []mutant, wanted ...string) {
		t.Helper()
		var out strings.Builder
		err := tryAll(root, t.TempDir(), mutants, &out)
		for _, want := range wanted {
			if err == nil || !strings.Contains(out.String()+err.Error(), want) {
				t.Errorf("want an error and %q, got %v after:\n%s", want, err, &out)
			}
		}
	}
	expect([]mutant{
		entry("low", "TestLow", "n = max(n, 0)"), entry("high", "TestLow", "n = min(n, 9)"),
		entry("broken", "TestBroken", "n = max(n, 0)"), entry("absent", "TestAbsent", "n = max(n, 0)"),
		entry("exit", "TestExit", "n = max(n, 0)"),
	}, "killed  low", "high: it survived", "broken: TestBroken fails with no mutant", "absent: TestAbsent matches no test",
		"exit: TestExit reported no failure", "4 of 5")
	expect([]mutant{entry("stale", "TestLow", "n = abs(n)")}, "0 times")
	expect([]mutant{entry("vague", "TestLow", "n = m")}, "2 times")
	expect([]mutant{entry("typo", "TestLow", "max(", "mux(")}, "do not compile", "typo:")
}
