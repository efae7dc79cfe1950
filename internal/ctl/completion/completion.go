// Package completion completes the command lines of both programs from kong's models of them.
// Only warmctl links it, so that it adds nothing to the server's start. The scripts in
// packaging/completion call it, and leave file names to the shell.
package completion

import (
	"slices"
	"strings"

	"github.com/alecthomas/kong"
	"github.com/posener/complete"
	"github.com/willabides/kongplete"

	"github.com/warmcached/warmcached/internal/server/config"
)

// Files is the only candidate where a file's name belongs. In a word with "=", the name starts
// after the last of those.
const Files = ":files"

var files = complete.PredictSet(Files)

// Completer knows one program's verbs and flags.
type Completer struct{ command complete.Command }

// New returns the Completer of a program. It completes a file's name for a flag with the
// placeholder PATH or DIR, and for an argument with the tag predictor:"file".
func New(grammar *kong.Kong) (Completer, error) {
	command, err := kongplete.Command(grammar, kongplete.WithPredictor("file", files))
	if err == nil {
		refine(command, grammar.Model.Node)
	}
	return Completer{command}, err
}

// ForServer returns warmcached's Completer.
func ForServer() (Completer, error) {
	grammar, options, err := config.Grammar()
	if err != nil {
		return Completer{}, err
	}
	c, err := New(grammar)
	if err == nil {
		c.command.GlobalFlags["-o"], c.command.GlobalFlags["--extended"] = optionList(options), optionList(options)
	}
	return c, err
}

func refine(command complete.Command, node *kong.Node) {
	for _, flag := range node.Flags {
		var predictor complete.Predictor
		switch {
		case flag.Hidden:
			continue
		case flag.IsCounter(): // It takes no value.
		case flag.PlaceHolder == "PATH", flag.PlaceHolder == "DIR":
			predictor = files
		default:
			continue
		}
		command.GlobalFlags["--"+flag.Name] = predictor
		if flag.Short != 0 {
			command.GlobalFlags["-"+string(flag.Short)] = predictor
		}
	}
	for _, child := range node.Children {
		if verb, ok := command.Sub[child.Name]; ok {
			refine(verb, child)
		}
	}
}

// optionList completes the last entry of a list such as "modern,ext_path=/data/file:1G".
type optionList []string

func (o optionList) Predict(args complete.Args) (candidates []string) {
	start := strings.LastIndex(args.Last, ",") + 1
	if _, value, _ := strings.Cut(args.Last[start:], "="); strings.IndexAny(value, "/.~") == 0 {
		return []string{Files}
	}
	for _, option := range o {
		candidates = append(candidates, args.Last[:start]+option)
	}
	return candidates
}

// Complete returns what the last of the arguments may become, as whole words.
func (c Completer) Complete(args []string) (words []string) {
	if len(args) == 0 {
		return nil
	}
	before, last, prefix := slices.Clone(args[:len(args)-1]), args[len(args)-1], ""
	if flag, value, ok := strings.Cut(last, "="); ok && strings.HasPrefix(flag, "--") {
		before, last, prefix = append(before, flag), value, flag+"="
	}
	line := complete.Args{All: append(slices.Clone(before), last), Completed: before, Last: last}
	if len(before) > 0 {
		line.LastCompleted = before[len(before)-1]
	}
	candidates := c.command.Predict(line)
	if slices.Contains(candidates, Files) && !strings.HasPrefix(last, "-") {
		return []string{Files}
	}
	for _, candidate := range candidates {
		if candidate != "" && strings.HasPrefix(candidate, last) {
			words = append(words, prefix+candidate)
		}
	}
	slices.Sort(words)
	return slices.Compact(words)
}
