package main

import (
	"fmt"

	"github.com/warmcached/warmcached/internal/ctl/inspect"
	"github.com/warmcached/warmcached/internal/ctl/keylist"
)

type keysVerb struct {
	reading
	limit
	filterFlags
	Expired bool `help:"The expired items that still hold memory, in place of the live ones."`
	Long    bool `short:"l" help:"Add each value's size, the TTL and idle time in seconds, and the slab class."`
}

func (v *keysVerb) Run(c *console) error {
	filter, err := v.filter()
	if err != nil {
		return err
	}
	wanted := func(it inspect.Entry) bool { return it.Expired() == v.Expired && filter.Matches(it.Key()) }
	return v.read(c, func(source inspect.Source) error {
		return v.list(c, source.Entries(inspect.AnyOrder), wanted, func(it inspect.Entry) error { return v.print(c, it) })
	})
}

func (v *keysVerb) print(c *console, it inspect.Entry) (err error) {
	switch {
	case v.JSON:
		err = c.json.Encode(it.Summary())
	case v.Long:
		s := it.Summary()
		_, err = fmt.Fprintf(c.out, "%s size=%d ttl=%s idle=%d class=%d\n", s.Key, s.ValueBytes, exactTTL(s), s.IdleSeconds, s.Class)
	default:
		_, err = c.out.WriteString(keylist.Line(it.Key()) + "\n")
	}
	return err
}

func exactTTL(s inspect.Summary) string {
	if s.TTLSeconds == nil {
		return "never"
	}
	return fmt.Sprint(*s.TTLSeconds)
}
