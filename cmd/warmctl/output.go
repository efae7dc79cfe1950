package main

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/warmcached/warmcached/internal/ctl/staged"
	"github.com/warmcached/warmcached/mmapstore"
)

// output is for a verb whose result is a file.
type output struct {
	Output path `short:"o" default:"-" placeholder:"PATH" help:"Where to write; by default, to standard output."`
}

// write has fill write the output. A file appears whole or not at all.
func (o output) write(c *console, fill func(io.Writer) error) error {
	name := string(o.Output)
	if name == "-" {
		return fill(c.out)
	}
	if info, err := os.Stat(name); err == nil {
		if !info.Mode().IsRegular() {
			return c.writeStream(name, fill)
		}
		if err := checkReplaceable(name); err != nil {
			return err
		}
		if stdout, err := os.Stdout.Stat(); err == nil && os.SameFile(info, stdout) {
			return fill(c.out) // As for /dev/stdout: the shell may have opened it to append.
		}
	}
	file, err := staged.Create(name)
	if err != nil {
		return err
	}
	defer file.Discard()
	if err := c.redirect(file, fill); err != nil {
		return file.Explain(err)
	}
	return file.Replace()
}

// checkReplaceable refuses what is, or for all we can tell may be, a cache.
func checkReplaceable(name string) error {
	file, err := mmapstore.Open(name, mmapstore.Options{ReadOnly: true, Unlocked: true})
	if err == nil {
		defer file.Abandon() //nolint:errcheck // Nothing was written.
	}
	switch {
	case errors.Is(err, mmapstore.ErrForeign), err == nil && file.Status().Condition == mmapstore.Blank:
		return nil
	case errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("%q cannot be read, and may be a cache file: name another file for --output", name)
	}
	return fmt.Errorf("%q is a cache file: name another file for --output", name)
}

// writeStream writes to a pipe or a device.
func (c *console) writeStream(name string, fill func(io.Writer) error) error {
	stream, err := os.OpenFile(name, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	defer stream.Close()
	if err := c.redirect(stream, fill); !closedPipe(err) {
		return err
	}
	return nil
}

// redirect sends the console's output to w for the length of a call to fill.
func (c *console) redirect(w io.Writer, fill func(io.Writer) error) error {
	c.out.Reset(w)
	defer c.out.Reset(os.Stdout)
	if err := fill(c.out); err != nil {
		return err
	}
	return c.out.Flush()
}
