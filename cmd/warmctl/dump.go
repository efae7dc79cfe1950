package main

import (
	"errors"
	"io"
	"os"

	"github.com/warmcached/warmcached/internal/ctl/dump"
	"github.com/warmcached/warmcached/internal/ctl/inspect"
)

type dumpVerb struct {
	reading
	output
	filterFlags
}

func (v *dumpVerb) Run(c *console) error {
	if v.Output == "-" && isTerminal(os.Stdout) {
		if !v.JSON {
			return errors.New("a dump is not text: name a file with --output, redirect it, or add --json")
		}
		c.stream()
	}
	filter, err := v.filter()
	if err != nil {
		return err
	}
	return v.read(c, func(source inspect.Source) error {
		return v.write(c, func(out io.Writer) error { return v.dump(out, source, filter) })
	})
}

func (v *dumpVerb) dump(out io.Writer, source inspect.Source, filter inspect.KeyFilter) error {
	newWriter := dump.NewWriter
	if v.JSON {
		newWriter = dump.NewLineWriter
	}
	w, err := newWriter(out, source.DumpHeader())
	if err != nil {
		return err
	}
	var copied dump.Item
	for it := range source.Entries(inspect.EvictionOrder) {
		if it.Expired() || !filter.Matches(it.Key()) || !it.Copy(&copied) {
			continue
		}
		if err := w.Write(&copied); err != nil {
			return err
		}
	}
	return w.Close()
}
