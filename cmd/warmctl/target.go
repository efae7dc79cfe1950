package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"

	"github.com/warmcached/warmcached/mmapstore"
)

// target is the cache that a verb works on.
type target struct {
	File path `arg:"" optional:"" predictor:"file" help:"The cache file, a persist folder or a flash file; by default, that of a server with no -e."`
	Port port `short:"p" placeholder:"PORT" help:"In place of a file, the default one of the server on this port, if that is not 11211."`
}

// takeArgument is for a verb whose first argument has turned out not to be the file.
func (t *target) takeArgument() string {
	argument := string(t.File)
	t.File = ""
	return argument
}

// lacksFile reports whether a lone argument is the verb's own, and not the file.
func (t target) lacksFile() bool {
	_, err := os.Stat(string(t.File))
	return t.File != "" && (t.Port != 0 || err != nil)
}

// use calls work with the path of a cache that exists.
func (t target) use(c *console, work func(path string) error) error {
	return t.useWith(c.findDefault, work)
}

// useOrCreate is use for a verb that can create the cache.
func (t target) useOrCreate(c *console, work func(path string) error) error {
	return t.useWith(c.ownDefault, work)
}

func (t target) useWith(find func(port) (string, error), work func(path string) error) (err error) {
	name := string(t.File)
	switch {
	case name != "" && t.Port != 0:
		return fmt.Errorf("both %q and -p name the cache: give one of them", name)
	case name == "":
		if name, err = find(cmp.Or(t.Port, defaultPort)); err != nil {
			return err
		}
	}
	err = work(name)
	if errors.Is(err, mmapstore.ErrForeign) {
		return foreignFileError(name)
	}
	return err
}

// foreignFileError is most likely a dump in the place of the cache.
type foreignFileError string

func (name foreignFileError) Error() string {
	return fmt.Sprintf("%q is not a warmcached file: if it is a dump, load it with warmctl restore FILE DUMP", string(name))
}
