package config

import (
	"errors"
	"fmt"
	"strings"
	"unicode"

	"github.com/warmcached/warmcached/internal/text/textfile"
)

// filePhrases reads a file in the form of Debian's memcached.conf: flags as on
// a command line, '#' comments, and "logfile PATH".
func (p *parser) filePhrases(path string) ([]phrase, error) {
	if path == "" {
		return nil, nil
	}
	lines, err := textfile.Lines(path)
	if err != nil {
		return nil, fmt.Errorf("config file %w", err)
	}
	var phrases []phrase
	for _, line := range lines {
		origin := fmt.Sprintf("config file %q line %d", path, line.Number)
		words, err := splitWords(line.Text)
		switch {
		case err != nil:
			return nil, locate(origin, err)
		case len(words) == 1 && words[0] == "-d":
			// Debian's file has this line and its service skips it: obeying it
			// would detach the server from systemd or end a container.
			p.notice(origin + ": -d is skipped, as Debian's service skips it: give -d on the command line to detach")
			continue
		case words[0] == "logfile":
			words[0] = "--logfile"
		case !strings.HasPrefix(words[0], "-"):
			// The line is not quoted: the wrong file may be one with passwords.
			return nil, locate(origin, errors.New(`does not start with a flag such as "-m 64", with "logfile" or with "#"`))
		}
		phrases = append(phrases, phrase{origin: origin, args: words})
	}
	return phrases, nil
}

// splitWords splits a line that is neither blank nor a comment into at least
// one word. Debian's service hands the file to a shell, so quotes and
// backslashes work. Nothing is expanded.
func splitWords(line string) ([]string, error) {
	var (
		words   []string
		word    strings.Builder
		inWord  bool
		escaped bool
		quote   rune
	)
	endWord := func() {
		if inWord {
			words = append(words, word.String())
		}
		word.Reset()
		inWord = false
	}
	for _, r := range line {
		switch {
		case escaped:
			word.WriteRune(r)
			escaped = false
		case r == '\\' && quote != '\'':
			inWord, escaped = true, true
		case r == quote:
			quote = 0
		case quote != 0:
			word.WriteRune(r)
		case r == '"' || r == '\'':
			inWord, quote = true, r
		case r == '#':
			endWord()
			return words, nil
		case unicode.IsSpace(r):
			endWord()
		default:
			word.WriteRune(r)
			inWord = true
		}
	}
	if quote != 0 || escaped {
		return nil, errors.New("ends inside quotes or after a backslash: keep each value on one line")
	}
	endWord()
	return words, nil
}
