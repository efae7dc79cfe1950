package main

import (
	"bytes"
	"fmt"
	"regexp"
	"slices"

	"github.com/warmcached/warmcached/internal/inspect"
	"github.com/warmcached/warmcached/internal/printable"
)

type keysVerb struct {
	reading
	limit
	Prefix  []string `sep:"none" help:"Only keys that start with this. May be repeated."`
	Match   string   `placeholder:"REGEXP" help:"Only keys in which this regular expression finds a match."`
	Expired bool     `help:"The expired items that still hold memory, in place of the live ones."`
	Long    bool     `short:"l" help:"Add each value's size, the TTL and idle time in seconds, and the slab class."`
}

func (v *keysVerb) Run(c *console) error {
	pattern, err := regexp.Compile(v.Match)
	if err != nil {
		return fmt.Errorf("--match: %w", err)
	}
	prefixes := make([][]byte, max(1, len(v.Prefix))) // Every key has the empty one.
	for i, spelling := range v.Prefix {
		prefixes[i] = printable.ParseKey(spelling)
	}
	wanted := func(it *inspect.Item) bool {
		starts := func(prefix []byte) bool { return bytes.HasPrefix(it.Key, prefix) }
		return it.Expired() == v.Expired && slices.ContainsFunc(prefixes, starts) && (v.Match == "" || pattern.Match(it.Key))
	}
	return v.read(c, func(f *inspect.File) error {
		return v.list(c, f.Items, wanted, func(it *inspect.Item) error { return v.print(c, it) })
	})
}

func (v *keysVerb) print(c *console, it *inspect.Item) (err error) {
	switch {
	case v.JSON:
		err = c.json.Encode(it.Summary())
	case v.Long:
		s := it.Summary()
		_, err = fmt.Fprintf(c.out, "%s size=%d ttl=%s idle=%d class=%d\n", s.Key, s.ValueBytes, exactTTL(s), s.IdleSeconds, s.Class)
	default:
		_, err = c.out.WriteString(printable.Key(it.Key) + "\n")
	}
	return err
}

func exactTTL(s inspect.Summary) string {
	if s.TTLSeconds == nil {
		return "never"
	}
	return fmt.Sprint(*s.TTLSeconds)
}
