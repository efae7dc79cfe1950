package main

import (
	"errors"
	"fmt"
	"io"

	"github.com/warmcached/warmcached/internal/ctl/edit"
	"github.com/warmcached/warmcached/internal/ctl/printable"
)

type resizeVerb struct {
	writing
	layoutFlags
}

func (v *resizeVerb) Run(c *console) error {
	layout := v.layout()
	if layout == (edit.Layout{}) {
		return errors.New("nothing to change: give -m, -I, -f or -n")
	}
	var resized edit.Resized
	err := v.edit(c, func(e edit.Editor) (err error) {
		resized, err = e.Resize(layout)
		return err
	})
	if err != nil {
		return err
	}
	return show(c, v.JSON, resized, func(w io.Writer, r edit.Resized) {
		fmt.Fprintf(w, "resized from %s to %s, with values up to %s: kept %s\n", printable.Bytes(r.OldCacheBytes),
			printable.Bytes(r.CacheBytes), printable.Bytes(r.MaxItemBytes), printable.Count(r.KeptItems, "item"))
		printIfAny(w, r.DroppedItems, "item", "did not fit")
	})
}
