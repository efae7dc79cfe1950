package main

import (
	"fmt"
	"regexp"

	"github.com/warmcached/warmcached/internal/ctl/inspect"
	"github.com/warmcached/warmcached/internal/ctl/printable"
)

// filterFlags choose keys, in the same way for every verb.
type filterFlags struct {
	Prefix []string `sep:"none" help:"The keys that start with this. May be repeated."`
	Match  *string  `placeholder:"REGEXP" help:"The keys in which this regular expression finds a match. With --prefix, both must hold."`
}

func (f filterFlags) filter() (filter inspect.KeyFilter, err error) {
	for _, spelling := range f.Prefix {
		filter.Prefixes = append(filter.Prefixes, printable.ParseKey(spelling))
	}
	if f.Match != nil {
		if filter.Pattern, err = regexp.Compile(*f.Match); err != nil {
			return filter, fmt.Errorf("--match: %w", err)
		}
	}
	return filter, nil
}
