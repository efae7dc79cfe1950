// Mutants shows that the tests notice when a line that a promise rests on is removed.
//
//	go run ./test/mutants [pattern]
//
// It runs the mutants whose "area/name" matches the regular expression, or all of them.
// Each area is a file beside this one, such as slabs.mutants, with entries like this:
//
//	mutant  seal-broken
//	promise No damage to the flags brings an unlinked item back.
//	file    slabs/item.go Unlink
//	test    ./slabs TestUnlinkBreaksTheSeal
//	-       it.view.Put64(sealAt, 0)
//
// "file" may name the function to look in. "test" is a package, a pattern for -run and,
// if it needs any, build tags. The "-" lines are the text to replace, which must occur
// once, in a function's body; indentation does not count. The "+" lines, if any, replace
// it. Lines that start with "#" are comments.
//
// The tree is never changed: the mutants are compiled in through go's -overlay. Each test
// must pass with no mutant, and report a failure with its own: a "--- FAIL" line. A hang, or
// a crash outside the test's goroutine, is no kill. The exit status is 1 if a mutant is not
// killed, or if an entry no longer matches the source or does not compile. A test that is
// skipped kills nothing, and a few need root, to mount a filesystem or to act as another user.
package main

import (
	"errors"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
)

func main() {
	if err := run(strings.Join(os.Args[1:], "|")); err != nil {
		fmt.Fprintln(os.Stderr, "mutants:", err)
		os.Exit(1)
	}
}

func run(pattern string) error {
	filter, err := regexp.Compile(pattern)
	if err != nil {
		return err
	}
	root, err := os.Getwd()
	if err != nil {
		return err
	}
	mutants, err := load(root)
	if err != nil {
		return err
	}
	mutants = slices.DeleteFunc(mutants, func(m mutant) bool { return !filter.MatchString(m.name) })
	if len(mutants) == 0 {
		return fmt.Errorf("no mutant matches %q: run this from the module's root, with part of an area/name", pattern)
	}
	scratch, err := os.MkdirTemp("", "warmcached-mutants-")
	if err != nil {
		return err
	}
	return errors.Join(tryAll(root, scratch, mutants, os.Stdout), os.RemoveAll(scratch))
}
