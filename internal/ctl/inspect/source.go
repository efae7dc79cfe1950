package inspect

import (
	"bytes"
	"iter"
	"regexp"
	"slices"
	"time"

	"github.com/warmcached/warmcached/internal/ctl/dump"
)

// Source is a store of items that is open for reading. It is all that the verbs
// info, check, keys, get and dump know of a [File] or a [Folder].
type Source interface {
	Info(maxDowntime time.Duration) Info
	Check(onFault func(Fault)) (Findings, error)
	// Usable returns an error if the source holds no cache. Then only Info and Check may be called.
	Usable() error
	// Entries yields every sound item, expired or not.
	Entries(order Order) iter.Seq[Entry]
	// Lookup yields the item with a key, and does so again for as long as a Copy can be retried.
	Lookup(key []byte) iter.Seq[Entry]
	DumpHeader() dump.Header
	// Warnings says why what has been read so far may not be the whole truth.
	Warnings() []string
}

// Entry is an item of a [Source]. It holds until the next one is yielded.
type Entry interface {
	Key() []byte
	Expired() bool
	Summary() Summary
	Meta() Meta
	// Copy reads the value, and reports false if that is no longer whole.
	Copy(dst *dump.Item) bool
}

// Order is an order of entries.
type Order int

// The orders.
const (
	AnyOrder Order = iota
	EvictionOrder
)

// Entries implements [Source].
func (f *File) Entries(order Order) iter.Seq[Entry] {
	if order == EvictionOrder {
		return asEntries(f.coldestFirst)
	}
	return asEntries(f.items)
}

// Lookup implements [Source].
func (f *File) Lookup(key []byte) iter.Seq[Entry] { return asEntries(f.find(key)) }

func asEntries(items iter.Seq[*Item]) iter.Seq[Entry] {
	return func(yield func(Entry) bool) {
		items(func(it *Item) bool { return yield(it) })
	}
}

// KeyFilter chooses keys. The zero value takes them all.
type KeyFilter struct {
	Prefixes [][]byte       // a key must have one of them, if there are any
	Pattern  *regexp.Regexp // and this must find a match in it, unless it is nil
}

// IsZero reports whether the filter has no condition.
func (f KeyFilter) IsZero() bool { return len(f.Prefixes) == 0 && f.Pattern == nil }

// Matches reports whether a key meets the conditions.
func (f KeyFilter) Matches(key []byte) bool {
	starts := func(prefix []byte) bool { return bytes.HasPrefix(key, prefix) }
	return (len(f.Prefixes) == 0 || slices.ContainsFunc(f.Prefixes, starts)) && (f.Pattern == nil || f.Pattern.Match(key))
}
