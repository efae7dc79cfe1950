package main

import (
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/warmcached/warmcached/internal/dump"
)

type restoreVerb struct {
	writing
	Dump path `arg:"" optional:"" default:"-" help:"The dump, in either form; by default, standard input."`
	layoutFlags
}

func (v *restoreVerb) Run(c *console) error {
	in, err := openInput(v.Dump)
	if err != nil {
		return err
	}
	defer in.Close()
	loaded, err := v.editor(c).Load(func() (dump.Reader, error) { return dump.NewReader(meter(c, in)) }, v.layout())
	for _, fault := range [...]error{dump.ErrForeign, dump.ErrNewer, dump.ErrCutOff, dump.ErrDamaged} {
		if errors.Is(err, fault) {
			return fmt.Errorf("dump %q: %w; nothing was restored", in.Name(), err)
		}
	}
	if err != nil {
		return err
	}
	return show(c, v.JSON, loaded, printLoaded)
}

// metered shows how much of a file has been read.
type metered struct {
	io.Reader
	console     *console
	done, total int64
}

// meter shows nothing for a pipe, whose length nobody knows.
func meter(c *console, in *os.File) io.Reader {
	if info, err := in.Stat(); err == nil && info.Mode().IsRegular() {
		return &metered{Reader: in, console: c, total: info.Size()}
	}
	return in
}

func (m *metered) Read(b []byte) (int, error) {
	n, err := m.Reader.Read(b)
	m.done += int64(n)
	m.console.progress(m.done, m.total)
	return n, err
}
