package main

import (
	"bufio"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/warmcached/warmcached/internal/staged"
)

// spoolKeys reads a whole list of keys before any is used. So a bad line leaves the
// cache as it was, and a warmctl keys that feeds the list has let go of the file.
func spoolKeys(name path, list *staged.Scratch) error {
	in, err := openInput(name)
	if err != nil {
		return err
	}
	defer in.Close()
	lines := bufio.NewScanner(transform.NewReader(in, unicode.BOMOverride(encoding.Nop.NewDecoder())))
	for number := 1; lines.Scan(); number++ {
		// Files joined with cat carry a byte-order mark at the start of each part.
		line := strings.Trim(lines.Text(), " \t\r\ufeff")
		if line == "" {
			continue
		}
		key, err := parseListedKey(line)
		if err != nil {
			return fmt.Errorf("%s, line %d: %w; nothing was deleted", in.Name(), number, err)
		}
		if err := list.WriteKey(key); err != nil {
			return err
		}
	}
	if err := lines.Err(); err != nil {
		return fmt.Errorf("%s is not a list of keys: %w", in.Name(), err)
	}
	return list.Rewind()
}

// parseListedKey refuses a line that warmctl keys cannot have printed. Taken as it
// is, it would most likely name no item, and leave the one that was meant.
func parseListedKey(line string) ([]byte, error) {
	switch {
	case !utf8.ValidString(line) || strings.Contains(line, "\x00"):
		return nil, errors.New(`it is not UTF-8 text: save the list as UTF-8, or spell such bytes as \xNN`)
	case strings.ContainsAny(line, " \t\r"):
		return nil, errors.New(`it has more than one word: put each key on a line of its own, and spell a space in one as \x20`)
	}
	return parseKey(line)
}
