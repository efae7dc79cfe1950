package main

import (
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/warmcached/warmcached/internal/ctl/dump"
	"github.com/warmcached/warmcached/internal/ctl/inspect"
	"github.com/warmcached/warmcached/internal/ctl/keylist"
	"github.com/warmcached/warmcached/internal/ctl/printable"
)

type getVerb struct {
	reading
	Key     *string `arg:"" optional:"" help:"The key, in which \\xNN stands for a byte."`
	Meta    bool    `help:"Print the item's header in place of its value."`
	Hex     bool    `help:"Print the value as a hex dump."`
	Expired bool    `help:"Show the item even if it has expired."`
}

func (v *getVerb) Run(c *console) error {
	if v.Key == nil && !v.lacksFile() {
		return errors.New(`expected "<key>": see warmctl help get`)
	}
	if v.Key == nil {
		v.Key = new(v.takeArgument())
	}
	key, err := keylist.ParseKey(*v.Key)
	if err != nil {
		return err
	}
	return v.read(c, func(source inspect.Source) error {
		var copied dump.Item
		for it := range source.Lookup(key) {
			switch {
			case !it.Copy(&copied):
			case it.Expired() && !v.Expired:
				c.note("the item " + printable.Key(key) + " has expired: add --expired to see it")
				return errNo
			default:
				return v.print(c, it.Meta(), copied.Value, c.clock())
			}
		}
		c.note("no item has the key " + printable.Key(key))
		return errNo
	})
}

func (v *getVerb) print(c *console, meta inspect.Meta, value []byte, now time.Time) error {
	type result struct {
		inspect.Meta
		dump.JSONValue
	}
	r := result{Meta: meta}
	if v.JSON && !v.Meta {
		r.JSONValue = dump.NewJSONValue(value)
	}
	raw := !v.JSON && !v.Meta && !v.Hex
	if raw && isTerminal(os.Stdout) && !printable.IsText(value) {
		return errors.New("the value is not text, and could upset the terminal: add --hex, or redirect the output")
	}
	return show(c, v.JSON, r, func(w io.Writer, r result) {
		if v.Meta {
			printMeta(w, r.Meta, now)
		}
		if v.Hex {
			dumper := hex.Dumper(w)
			defer dumper.Close()
			w = dumper
		}
		if raw || v.Hex {
			_, _ = w.Write(value) // The console remembers a failure.
		}
	})
}

func printMeta(w io.Writer, m inspect.Meta, now time.Time) {
	t := newTable(w)
	defer t.end()
	t.row("key", m.Key)
	t.row("value", printable.Count(m.ValueBytes, "byte"))
	inFile := m.Offset != 0 // and not in a persist folder
	if inFile {
		t.row("memory", fmt.Sprintf("%s in %s", printable.Count(m.MemoryBytes, "byte"), printable.Count(int64(1+m.Parts), "chunk")))
	}
	t.row("client flags", fmt.Sprint(m.Flags))
	t.row("cas", fmt.Sprint(m.CAS))
	t.row("expires", moment(m.ExpiresAt, now))
	t.row("idle", printable.Seconds(m.IdleSeconds))
	t.row("item flags", strings.Join(m.ItemFlags, "|"))
	if !inFile {
		t.row("queue", fmt.Sprintf("%s, with %s", m.Queue, printable.Count(int64(m.Hits), "recent hit")))
		return
	}
	t.row("refcount", fmt.Sprint(m.Refcount))
	t.row("offset", fmt.Sprintf("%d, in page %d of shard %d", m.Offset, m.Page, m.Shard))
	t.row("queue", fmt.Sprintf("%s of class %d, with %s", m.Queue, m.Class, printable.Count(int64(m.Hits), "recent hit")))
	t.row("links", fmt.Sprintf("next %d, prev %d", m.Next, m.Prev))
}
