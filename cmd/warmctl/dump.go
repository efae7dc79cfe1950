package main

import (
	"errors"
	"io"
	"os"

	"github.com/warmcached/warmcached/internal/dump"
	"github.com/warmcached/warmcached/internal/inspect"
)

type dumpVerb struct {
	reading
	output
}

func (v *dumpVerb) Run(c *console) error {
	if v.Output == "-" && isTerminal(os.Stdout) {
		if !v.JSON {
			return errors.New("a dump is not text: name a file with --output, redirect it, or add --json")
		}
		c.stream()
	}
	return v.read(c, func(f *inspect.File) error {
		return v.write(c, func(out io.Writer) error { return v.dump(out, f) })
	})
}

func (v *dumpVerb) dump(out io.Writer, f *inspect.File) error {
	newWriter := dump.NewWriter
	if v.JSON {
		newWriter = dump.NewLineWriter
	}
	w, err := newWriter(out, f.DumpHeader())
	if err != nil {
		return err
	}
	var copied dump.Item
	for it := range f.ColdestFirst {
		if it.Expired() || !it.Copy(&copied) {
			continue
		}
		if err := w.Write(&copied); err != nil {
			return err
		}
	}
	return w.Close()
}
