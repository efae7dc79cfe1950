package config

import (
	"fmt"
	"strings"

	"github.com/alecthomas/kong"
)

// dropStrayWords takes out of a phrase the words that are neither flags nor their
// values, with a notice. memcached ignores them, and unit files have come to hold
// such things as ">> memcached.log 2>&1".
func (p *parser) dropStrayWords(ph phrase) phrase {
	var kept, stray []string
	for args := ph.args; len(args) > 0; {
		word, n := args[0], 1
		switch {
		case word == "--":
			stray, n = append(stray, args[1:]...), len(args)
		case len(word) < 2 || word[0] != '-':
			stray = append(stray, word)
		default:
			if p.takesNextWord(word) {
				n = min(2, len(args))
			}
			kept = append(kept, args[:n]...)
		}
		args = args[n:]
	}
	if len(stray) > 0 {
		p.notice(locate(ph.origin, fmt.Errorf("ignoring words that belong to no flag: %q", stray)).Error())
	}
	return phrase{ph.origin, kept}
}

// takesNextWord reports whether a word ends in a flag whose value is still to come.
func (p *parser) takesNextWord(word string) bool {
	takesValue := func(matches func(*kong.Flag) bool) bool {
		for _, flag := range p.grammar.Model.Flags {
			if matches(flag) {
				return !flag.IsBool() && !flag.IsCounter()
			}
		}
		return false
	}
	if name, isLong := strings.CutPrefix(word, "--"); isLong {
		return takesValue(func(flag *kong.Flag) bool { return flag.Name == name })
	}
	for i, letter := range word[1:] {
		if takesValue(func(flag *kong.Flag) bool { return flag.Short == letter }) {
			return i == len(word)-2 // Otherwise the rest of the word is the value.
		}
	}
	return false
}

// logFormatOfMistake finds --log-format in settings that do not parse, so that the
// error can be written in it.
func (p *parser) logFormatOfMistake(args []string) LogFormat {
	file, _ := p.filePhrases(lastValue(args, "--config", p.getenv(envPrefix+"CONFIG"))) // That error is reported already.
	format := string(LogText)
	for _, ph := range append(append(file, p.envPhrases()...), phrase{args: args}) {
		format = lastValue(ph.args, "--log-format", format)
	}
	return LogFormat(format)
}

// lastValue returns the value that args give a long flag last, or else the fallback.
func lastValue(args []string, flag, fallback string) string {
	value := fallback
	for i, word := range args {
		if joined, ok := strings.CutPrefix(word, flag+"="); ok {
			value = joined
		} else if word == flag && i+1 < len(args) {
			value = args[i+1]
		}
	}
	return strings.TrimSpace(value)
}
