package main

import (
	"errors"
	"fmt"

	"github.com/warmcached/warmcached/internal/ctl/keylist"
	"github.com/warmcached/warmcached/internal/ctl/staged"
)

// keyListFlags say how to read the list of --keys-from.
type keyListFlags struct {
	KeysColumn string `placeholder:"NAME|N" help:"Read --keys-from as a table (CSV), with the keys in this column: its name, or its number from 1. With 0, each line is one key."`

	keys   int64
	doubts keylist.Doubts
}

// readKeyList reads a whole list of keys before any is used. So a bad line leaves the
// cache as it was, and a warmctl keys that feeds the list has let go of the file.
// With no name it returns nil.
func (f *keyListFlags) readKeyList(name path) (*staged.KeyList, error) {
	if name == "" && f.KeysColumn != "" {
		return nil, errors.New("--keys-column needs --keys-from")
	}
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
	f.doubts, err = keylist.Read(in, in.Name(), f.KeysColumn, list.Add)
	if err == nil {
		err = list.Rewind()
	}
	if err != nil {
		list.Close()
		return nil, fmt.Errorf("%w; nothing was changed", err)
	}
	f.keys = list.Len()
	return list, nil
}

// explainMissing is for after the list has been used, given how many keys had no item. Only that
// tells a table with no header from keys with commas. If most lines are in doubt and none named an
// item, the list was most likely misread, and that is an error.
func (f *keyListFlags) explainMissing(c *console, missing int64) error {
	switch {
	case f.doubts.Lines == 0 || missing < f.doubts.Lines:
	case missing >= f.keys && 2*f.doubts.Lines > f.keys:
		return fmt.Errorf("no line of the list named an item: %s; if each line is one key, give --keys-column %s", f.doubts.Cause, keylist.WholeLine)
	default:
		c.warn([]string{f.doubts.Cause})
	}
	return nil
}
