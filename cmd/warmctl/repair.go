package main

import (
	"errors"

	"github.com/warmcached/warmcached/internal/ctl/edit"
	"github.com/warmcached/warmcached/internal/ctl/inspect"
)

type repairVerb struct {
	writing
	DryRun bool `xor:"where" help:"Say what a repair would find, and change nothing."`
	Output path `xor:"where" short:"o" placeholder:"PATH" help:"Repair a copy at this new path, and leave the file as it is."`
}

func (v *repairVerb) Run(c *console) (err error) {
	if v.Output == "-" {
		return errors.New("a repaired cache cannot go to standard output: name a file for --output")
	}
	var findings inspect.Findings
	p := &passPrinter{console: c, asJSON: v.JSON}
	err = v.edit(c, func(e edit.Editor) (err error) {
		if v.DryRun || v.Output != "" {
			findings, err = e.RepairCopy(string(v.Output), p.fault)
		} else {
			findings, err = e.Repair(p.fault)
		}
		return err
	})
	if err != nil {
		return err
	}
	headline := "repaired"
	if v.DryRun {
		headline = "a repair would leave"
	}
	err = p.conclude(findings, headline)
	if findings.Verdict == inspect.Unsafe {
		c.note("warning: the file was open during a power loss, was copied while open, or was rolled back: " +
			"once it is salvaged, old values that had been deleted or replaced may return")
	}
	return err
}
