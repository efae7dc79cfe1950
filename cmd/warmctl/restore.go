package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/warmcached/warmcached/internal/ctl/dump"
	"github.com/warmcached/warmcached/internal/ctl/edit"
	"github.com/warmcached/warmcached/internal/ctl/printable"
)

type restoreVerb struct {
	writing
	Dump path `arg:"" optional:"" predictor:"file" help:"The dump, in either form; by default, standard input."`
	layoutFlags
}

func (v *restoreVerb) Run(c *console) error {
	if v.Dump == "" && v.File != "" && (v.Port != 0 || isStream(v.File) || isDump(v.File)) {
		v.Dump = path(v.takeArgument())
	}
	in, err := openInput(cmp.Or(v.Dump, "-"))
	if err != nil {
		return err
	}
	defer in.Close()
	var items dump.Reader
	loaded, err := v.load(c, func() (_ dump.Reader, err error) {
		items, err = dump.NewReader(withProgress(c, in))
		return items, err
	}, v.layout())
	for _, fault := range [...]error{dump.ErrForeign, dump.ErrNewer, dump.ErrCutOff, dump.ErrDamaged, dump.ErrBadInput} {
		if errors.Is(err, fault) {
			return fmt.Errorf("dump %q: %w; nothing was restored", in.Name(), err)
		}
	}
	if err != nil {
		return err
	}
	c.notes(dump.Notices(items))
	return show(c, v.JSON, loaded, printRestored)
}

// isDump reports whether a file starts as a dump does.
func isDump(name path) bool {
	file, err := os.Open(string(name))
	if err != nil {
		return false
	}
	defer file.Close()
	_, err = dump.NewReader(io.LimitReader(file, 1<<20))
	return err == nil
}

func printRestored(w io.Writer, l edit.Loaded) {
	printLoaded(w, l)
	if l.AgeSeconds >= 60 {
		fmt.Fprintf(w, "the dump is %s old, which counts toward --max-downtime\n", printable.Seconds(l.AgeSeconds))
	}
}
