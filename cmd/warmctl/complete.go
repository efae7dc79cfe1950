package main

import (
	"fmt"
	"os"
	"path/filepath"

	"github.com/alecthomas/kong"

	"github.com/warmcached/warmcached/internal/ctl/completion"
)

// completeVerb is for the shells' scripts, so the help leaves it out:
//
//	warmctl __complete PROGRAM WORD...
//
// prints what the last word may become, one a line. The program is warmctl or warmcached.
const completeVerb = "__complete"

func printCompletions(grammar *kong.Kong, program string, words []string) int {
	completer, err := completion.New(grammar)
	if filepath.Base(program) != grammar.Model.Name {
		completer, err = completion.ForServer()
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "warmctl:", err)
		return exitError
	}
	for _, word := range completer.Complete(words) {
		fmt.Println(word)
	}
	return exitOK
}
