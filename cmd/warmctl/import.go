package main

import (
	"errors"
	"io"
	"time"

	"github.com/warmcached/warmcached/internal/ctl/dump"
	"github.com/warmcached/warmcached/internal/ctl/edit"
	"github.com/warmcached/warmcached/internal/ctl/importer"
)

type importVerb struct {
	writing
	From string `required:"" placeholder:"HOST[:PORT]" help:"The memcached to copy, by default on port 11211, or the path of its Unix socket."`
	Rate uint32 `placeholder:"N" help:"Fetch at most so many items a second."`

	KeysFrom path `placeholder:"PATH" help:"Copy only the keys in this file, one a line; - is standard input. A source with SASL needs it."`
	keyListFlags
	TTL *time.Duration `name:"ttl" placeholder:"TIME" help:"The longest that an item may live, or 0 for no limit. A source with SASL needs it."`

	connectionFlags
	layoutFlags
}

type imported struct {
	edit.Loaded
	importer.Tally
}

func (v *importVerb) Run(c *console) error {
	options, err := v.options()
	if err != nil {
		return err
	}
	options.Address, options.MaxTTL, options.Rate = v.From, v.TTL, int(v.Rate)
	options.Clock, options.Progress = c.clock, c.meter.report
	if options.Keys, err = v.readKeyList(v.KeysFrom); err != nil {
		return err
	}
	defer options.Keys.Close()
	var source *importer.Source
	loaded, err := v.load(c, func() (_ dump.Reader, err error) {
		source, err = importer.Open(options)
		return source, err
	}, v.layout())
	if source != nil {
		source.Close()
	}
	if err != nil {
		return err
	}
	err = show(c, v.JSON, imported{loaded, source.Tally()}, func(w io.Writer, i imported) {
		printLoaded(w, i.Loaded)
		if v.KeysFrom == "" {
			printIfAny(w, i.VanishedKeys, "key", "went from the source during the import")
		} else {
			printIfAny(w, i.VanishedKeys, "key", "had no item")
		}
		printIfAny(w, i.UnreachableKeys, "key", "could not be asked for in the text protocol")
	})
	return errors.Join(err, v.explainMissing(c, source.Tally().VanishedKeys))
}
