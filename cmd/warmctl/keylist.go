package main

import (
	"bytes"
	"errors"
	"fmt"
	"unicode/utf8"

	"github.com/warmcached/warmcached/internal/ctl/printable"
	"github.com/warmcached/warmcached/internal/ctl/staged"
	"github.com/warmcached/warmcached/internal/text/textfile"
	"github.com/warmcached/warmcached/slabs"
)

// maxListLineBytes is far more than the longest key with every byte escaped.
const maxListLineBytes = 64 << 10

// readKeyList reads a whole list of keys before any is used. So a bad line leaves the
// cache as it was, and a warmctl keys that feeds the list has let go of the file.
// With no name it returns nil.
func readKeyList(name path) (*staged.KeyList, error) {
	if name == "" {
		return nil, nil
	}
	in, err := openInput(name)
	if err != nil {
		return nil, err
	}
	defer in.Close()
	list, err := staged.NewKeyList()
	if err != nil {
		return nil, err
	}
	if err := addKeys(list, textfile.NewScanner(in, maxListLineBytes), in.Name()); err != nil {
		list.Close()
		return nil, fmt.Errorf("%w; nothing was changed", err)
	}
	return list, nil
}

func addKeys(list *staged.KeyList, lines *textfile.Scanner, name string) error {
	for lines.Scan() {
		line := bytes.TrimSpace(lines.Bytes())
		if len(line) == 0 {
			continue
		}
		key, err := parseListedKey(line)
		if err != nil {
			return fmt.Errorf("%s, line %d: %w", name, lines.Number(), err)
		}
		if err := list.Add(key); err != nil {
			return err
		}
	}
	switch err := lines.Err(); {
	case errors.Is(err, textfile.ErrEncoding):
		return fmt.Errorf("%s %w", name, err)
	case err != nil:
		return err
	}
	return list.Rewind()
}

// parseListedKey refuses a line that warmctl keys cannot have printed. Taken as it
// is, it would most likely name no item, and leave the one that was meant.
func parseListedKey(line []byte) ([]byte, error) {
	switch {
	case !utf8.Valid(line) || bytes.IndexByte(line, 0) >= 0:
		return nil, errors.New(`it is not UTF-8 text: save the list as UTF-8, or spell such bytes as \xNN`)
	case bytes.ContainsAny(line, " \t"):
		return nil, errors.New(`it has more than one word: put each key on a line of its own, and spell a space in one as \x20`)
	}
	return parseKey(string(line))
}

func parseKey(spelling string) ([]byte, error) {
	key := printable.ParseKey(spelling)
	if len(key) == 0 || len(key) > slabs.MaxKeyLength {
		return nil, fmt.Errorf("a key has 1 to %d bytes, not %d", slabs.MaxKeyLength, len(key))
	}
	return key, nil
}
