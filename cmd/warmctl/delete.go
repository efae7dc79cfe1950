package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/warmcached/warmcached/internal/edit"
	"github.com/warmcached/warmcached/internal/printable"
	"github.com/warmcached/warmcached/internal/staged"
)

type deleteVerb struct {
	writing
	Keys     []string `arg:"" optional:"" sep:"none" help:"Keys, in which \\xNN stands for a byte."`
	Prefix   []string `sep:"none" help:"Remove every key that starts with this. May be repeated."`
	KeysFrom path     `placeholder:"PATH" help:"Remove the keys in this file, one a line; - is standard input."`
}

func (v *deleteVerb) Run(c *console) (err error) {
	if len(v.Keys)+len(v.Prefix) == 0 && v.KeysFrom == "" {
		return errors.New("nothing to delete: give keys, --prefix or --keys-from")
	}
	if slices.Contains(v.Prefix, "") {
		return errors.New("an empty --prefix would delete everything: to do that, remove the file")
	}
	keys, keysErr := parseKeys(v.Keys)
	prefixes, prefixErr := parseKeys(v.Prefix)
	if err = cmp.Or(keysErr, prefixErr); err != nil {
		return err
	}
	var list *staged.Scratch
	if v.KeysFrom != "" {
		if list, err = staged.NewScratch(); err != nil {
			return err
		}
		defer list.Close()
		if err := spoolKeys(v.KeysFrom, list); err != nil {
			return err
		}
	}
	deleted, err := v.editor(c).Delete(keys, list, prefixes)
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
