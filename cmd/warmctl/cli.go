package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"reflect"
	"slices"
	"syscall"

	"github.com/alecthomas/kong"

	"github.com/warmcached/warmcached/internal/text/flagvalue"
	"github.com/warmcached/warmcached/internal/version"
)

// The exit codes.
const (
	exitOK    = 0
	exitNo    = 1 // the file is damaged, or the key is not there
	exitError = 2
)

// errNo is a verb's answer that calls for exitNo. The verb has explained it.
var errNo = errors.New("the answer is no")

type cli struct {
	Info   infoVerb   `cmd:"" group:"Reading" help:"Show the file's state, geometry and totals, and what a server would do with it."`
	Check  checkVerb  `cmd:"" group:"Reading" help:"List the faults of a cache file or a dump. Exits 0 if it is sound, 1 if damaged or invalid, 2 if it could not be checked."`
	Keys   keysVerb   `cmd:"" group:"Reading" help:"List keys, one a line."`
	Get    getVerb    `cmd:"" group:"Reading" help:"Print a key's value. Exits 1 if it has none."`
	Slabs  slabsVerb  `cmd:"" group:"Reading" help:"Show where the memory went, by slab class."`
	LRU    lruVerb    `cmd:"" group:"Reading" help:"List the eviction queues, each from the item that goes first."`
	Hash   hashVerb   `cmd:"" group:"Reading" help:"Show the index's load and probe lengths."`
	Page   pageVerb   `cmd:"" group:"Reading" help:"List one page's chunks."`
	Top    topVerb    `cmd:"" group:"Reading" help:"Chart memory by key prefix, the largest items, sizes, TTLs and idle times."`
	Report reportVerb `cmd:"" group:"Reading" help:"Draw the file's pages and the charts of top as one HTML page."`
	Dump   dumpVerb   `cmd:"" group:"Reading" help:"Write the live items as a dump, coldest first."`

	Repair  repairVerb  `cmd:"" group:"Writing" help:"Drop what is damaged and rebuild the rest, or salvage a file after power loss."`
	Delete  deleteVerb  `cmd:"" group:"Writing" help:"Remove keys, or all that have a prefix or match a pattern."`
	Resize  resizeVerb  `cmd:"" group:"Writing" help:"Change the cache's size or classes, keeping the hottest items that fit."`
	Restore restoreVerb `cmd:"" group:"Writing" help:"Load a dump into a cache file, new or not."`
	Import  importVerb  `cmd:"" group:"Writing" help:"Copy a running memcached's items into a cache file, new or not."`

	List  listVerb  `cmd:"" group:"Default files" help:"List the cache files of servers with no -e, with their size, age and state."`
	Prune pruneVerb `cmd:"" group:"Default files" help:"Remove the default cache files that no server is using."`

	Version kong.VersionFlag `short:"V" help:"Print the version."`
}

func run(args []string, env environment) int {
	signal.Ignore(syscall.SIGPIPE) // A closed pipe must not stop a repair halfway.
	parser := kong.Must(new(cli), append(flagvalue.Mappers(),
		kong.Name("warmctl"),
		kong.Description("See into, check, repair and move a warmcached file, with no server running."),
		kong.Vars{"version": version.Line("warmctl")},
		kong.ConfigureHelp(kong.HelpOptions{Compact: true}),
		kong.KindMapper(reflect.String, kong.MapperFunc(decodeString)),
		flagvalue.Mapper(parseMinSpace),
	)...)
	if len(args) > 1 && args[0] == completeVerb {
		return printCompletions(parser, args[1], args[2:])
	}
	verb, err := parser.Parse(withHelpFlag(args))
	if closedPipe(err) { // That of the help.
		return exitOK
	} else if err != nil {
		fmt.Fprintf(os.Stderr, "warmctl: %v: see %s\n", err, helpFor(err))
		return exitError
	}
	c := newConsole(env)
	err = verb.Run(c)
	outputErr := c.finish()
	if closedPipe(outputErr) {
		if errors.Is(err, outputErr) {
			err = nil
		}
		outputErr = nil
	}
	err = cmp.Or(outputErr, err)
	switch {
	case err == nil:
		return exitOK
	case errors.Is(err, errNo):
		return exitNo
	}
	fmt.Fprintf(os.Stderr, "warmctl: %s\n", err)
	return exitError
}

// closedPipe reports whether err only says that the reader has had enough.
func closedPipe(err error) bool { return errors.Is(err, syscall.EPIPE) }

// withHelpFlag turns "help VERB" into "VERB --help".
func withHelpFlag(args []string) []string {
	if len(args) == 0 || args[0] == "help" {
		return append(slices.DeleteFunc(slices.Clone(args), func(arg string) bool { return arg == "help" }), "--help")
	}
	return args
}

// helpFor returns the command that explains a usage error.
func helpFor(err error) string {
	if parse, ok := errors.AsType[*kong.ParseError](err); ok && parse.Context != nil && parse.Context.Selected() != nil {
		return "warmctl help " + parse.Context.Selected().Name
	}
	return "warmctl help"
}

// path is an argument that names a file.
type path string

// decodeString keeps an argument's bytes. Kong's own would mend what is not UTF-8,
// and so name another key or file.
func decodeString(ctx *kong.DecodeContext, target reflect.Value) error {
	token, err := ctx.Scan.PopValue("string")
	if err != nil {
		return err
	}
	if token.String() == "" && target.Type() == reflect.TypeFor[path]() {
		return errors.New("a path cannot be empty") // An unset variable must not pass for no flag.
	}
	target.SetString(token.String())
	return nil
}
