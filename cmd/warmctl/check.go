package main

import (
	"encoding/json"
	"fmt"

	"github.com/warmcached/warmcached/internal/inspect"
	"github.com/warmcached/warmcached/internal/printable"
	"github.com/warmcached/warmcached/recovery"
)

type checkVerb struct{ reading }

func (v *checkVerb) Run(c *console) error {
	return v.open(c, func(f *inspect.File) error {
		p := &passPrinter{console: c, asJSON: v.JSON}
		findings, err := f.Check(p.fault)
		if err == nil {
			err = p.conclude(findings, verdicts[findings.Verdict])
		}
		if f.InUse() {
			c.note("warning: the file is in use, so the check is best effort: it covers the chunks, but not the index or the lists")
		}
		if missed := f.MissedShards(); missed > 0 {
			c.note("warning: " + printable.Count(missed, "shard") + " changed too fast to be checked")
		}
		if err == nil && findings.Verdict != inspect.Sound {
			return errNo
		}
		return err
	})
}

var verdicts = map[inspect.Verdict]string{
	inspect.Sound:   "sound",
	inspect.Damaged: "damaged",
	inspect.Unsafe:  "unsafe (open during a power loss, or copied while open; only warmctl repair keeps its items)",
}

// passPrinter prints faults as they are found, since there can be any number.
type passPrinter struct {
	*console
	asJSON bool
	faults int64
}

func (p *passPrinter) fault(f recovery.Fault) {
	if p.faults++; p.faults == 1 {
		p.stream()
	}
	if p.asJSON {
		before := ","
		if p.faults == 1 {
			before = `{"faults":[`
		}
		fmt.Fprintf(p.out, "%s\n"+`{"offset":%d,"page":%d,"kind":%q,"damage":%t}`, before, f.Offset, f.Offset.Page(), f.Kind, f.Damage)
		return
	}
	severity := "leftover"
	if f.Damage {
		severity = "damage"
	}
	fmt.Fprintf(p.out, "%-8s  offset %d  page %d  %s\n", severity, f.Offset, f.Offset.Page(), f.Kind)
}

// conclude prints the totals. In JSON they join the faults' object.
func (p *passPrinter) conclude(f inspect.Findings, headline string) error {
	p.endProgress()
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
