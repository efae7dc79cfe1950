package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"slices"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/warmcached/warmcached/internal/edit"
	"github.com/warmcached/warmcached/internal/printable"
)

type deleteVerb struct {
	writing
	Keys     []string `arg:"" optional:"" sep:"none" help:"Keys, in which \\xNN stands for a byte."`
	Prefix   []string `sep:"none" help:"Remove every key that starts with this. May be repeated."`
	KeysFrom string   `placeholder:"PATH" help:"Remove the keys in this file, one a line; - is standard input."`
}

func (v *deleteVerb) Run(c *console) error {
	if len(v.Keys)+len(v.Prefix) == 0 && v.KeysFrom == "" {
		return errors.New("nothing to delete: give keys, --prefix or --keys-from")
	}
	if slices.Contains(v.Prefix, "") {
		return errors.New("an empty --prefix would delete everything: to do that, remove the file")
	}
	keys, keysErr := parseKeys(v.Keys)
	prefixes, prefixErr := parseKeys(v.Prefix)
	listed, listErr := readKeys(v.KeysFrom)
	if err := errors.Join(keysErr, prefixErr, listErr); err != nil {
		return err
	}
	deleted, err := v.editor(c).Delete(append(listed, keys...), prefixes)
	if err != nil {
		return err
	}
	return show(c, v.JSON, deleted, func(w io.Writer, d edit.Deleted) {
		fmt.Fprintln(w, "deleted", printable.Count(d.DeletedItems, "item"))
		printIfAny(w, d.MissingKeys, "key", "had no item")
	})
}

func parseKeys(spellings []string) (keys [][]byte, err error) {
	keys = make([][]byte, len(spellings))
	for i := 0; i < len(keys) && err == nil; i++ {
		keys[i], err = parseKey(spellings[i])
	}
	return keys, err
}

// readKeys reads the whole list first, so that a bad line leaves the cache as it was.
func readKeys(path string) (keys [][]byte, err error) {
	if path == "" {
		return nil, nil
	}
	in, err := openInput(path)
	if err != nil {
		return nil, err
	}
	defer in.Close()
	lines := bufio.NewScanner(transform.NewReader(in, unicode.BOMOverride(encoding.Nop.NewDecoder())))
	for number := 1; lines.Scan(); number++ {
		if lines.Text() == "" {
			continue
		}
		key, err := parseKey(lines.Text())
		if err != nil {
			return nil, fmt.Errorf("%s, line %d: %w", in.Name(), number, err)
		}
		keys = append(keys, key)
	}
	if err := lines.Err(); err != nil {
		return nil, fmt.Errorf("%s is not a list of keys: %w", in.Name(), err)
	}
	return keys, nil
}
