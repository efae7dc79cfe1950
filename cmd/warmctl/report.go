package main

import (
	"errors"
	"io"
	"os"

	"github.com/warmcached/warmcached/internal/ctl/inspect"
	"github.com/warmcached/warmcached/internal/ctl/report"
)

type reportVerb struct {
	reading
	output
	topFlags
}

func (v *reportVerb) Run(c *console) error {
	if !v.JSON && v.Output == "-" && isTerminal(os.Stdout) {
		return errors.New("the report is an HTML page: name a file with --output, or redirect it")
	}
	return v.readFile(c, func(f *inspect.File) error {
		return v.write(c, func(w io.Writer) error {
			r := report.Gather(f, v.options())
			if v.JSON {
				return show(c, true, r, nil)
			}
			return r.WriteHTML(w)
		})
	})
}
