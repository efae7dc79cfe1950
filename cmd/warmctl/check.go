package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/warmcached/warmcached/internal/ctl/dump"
	"github.com/warmcached/warmcached/internal/ctl/inspect"
	"github.com/warmcached/warmcached/internal/ctl/printable"
)

type checkVerb struct{ reading }

func (v *checkVerb) Run(c *console) error {
	if v.Port == 0 && isStream(v.File) {
		return v.checkDump(c, v.File)
	}
	err := v.open(c, func(source inspect.Source) error { return v.checkCache(c, source) })
	if name, foreign := errors.AsType[foreignFileError](err); foreign {
		err = v.checkDump(c, path(name))
		if errors.Is(err, dump.ErrForeign) {
			return fmt.Errorf("%q is not a warmcached file, and %w", string(name), errors.Unwrap(err))
		}
	}
	return err
}

// isStream reports whether a name stands for a pipe, which can only carry a dump.
func isStream(name path) bool {
	info, err := os.Stat(string(name))
	return name == "-" || err == nil && info.Mode().Type() == fs.ModeNamedPipe
}

func (v *checkVerb) checkCache(c *console, source inspect.Source) error {
	p := &passPrinter{console: c, asJSON: v.JSON}
	findings, err := source.Check(p.fault)
	if err == nil {
		err = p.conclude(findings, verdicts[findings.Verdict])
	}
	c.warn(findings.Warnings)
	if err == nil && findings.Verdict != inspect.Sound {
		return errNo
	}
	return err
}

var verdicts = map[inspect.Verdict]string{
	inspect.Sound:   "sound",
	inspect.Damaged: "damaged",
	inspect.Unsafe:  "unsafe (it may hold outdated values, and warmctl info says why; only warmctl repair keeps its items)",
}

// passPrinter prints faults as they are found, since there can be any number.
type passPrinter struct {
	*console
	asJSON bool
	faults int64
}

func (p *passPrinter) fault(f inspect.Fault) {
	p.faults++
	if p.faults == 1 {
		p.stream()
	}
	if p.asJSON {
		before := ","
		if p.faults == 1 {
			before = `{"faults":[`
		}
		object, _ := json.Marshal(f) // Strings and whole numbers cannot fail.
		fmt.Fprintf(p.out, "%s\n%s", before, object)
		return
	}
	severity, key := "leftover", ""
	if f.Damage {
		severity = "damage"
	}
	if f.Key != "" {
		key = "  key " + f.Key
	}
	if f.KeyUncertain {
		key += " (which may be damaged itself)"
	}
	fmt.Fprintf(p.out, "%-8s  offset %d  page %d  %s%s\n", severity, f.Offset, f.Page, f.Kind, key)
}

// conclude prints the totals. In JSON they join the faults' object.
func (p *passPrinter) conclude(f inspect.Findings, headline string) error {
	p.meter.end()
	if !p.asJSON {
		fmt.Fprintf(p.out, "%s: %s in %s, %s expired, %s flushed, %s lost; %s of damage, %s of a kill\n", headline,
			printable.Count(f.Items, "item"), printable.Bytes(f.ItemBytes), comma(f.ExpiredItems), comma(f.FlushedItems),
			comma(f.LostItems), printable.Count(f.Damage, "fault"), printable.Count(f.Leftovers, "leftover"))
		return nil
	}
	totals, err := json.Marshal(f)
	if err != nil {
		return err
	}
	if p.faults == 0 {
		fmt.Fprint(p.out, `{"faults":[`)
	}
	fmt.Fprintf(p.out, "],\n%s\n", totals[len("{"):])
	return nil
}
