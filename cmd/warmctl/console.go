package main

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"time"

	"golang.org/x/term"
)

// console is where a verb's output goes. A failed write is remembered, so a verb
// that streams checks its writes, and the others leave it to finish.
type console struct {
	environment
	out  *bufio.Writer
	json *json.Encoder

	meter *meter
}

func newConsole(env environment) *console {
	c := &console{environment: env, meter: newMeter(os.Stderr, time.Now)}
	if !isTerminal(os.Stderr) {
		c.meter.end()
	}
	c.out = bufio.NewWriterSize(os.Stdout, 64<<10)
	c.json = json.NewEncoder(c.out)
	c.json.SetEscapeHTML(false)
	return c
}

func isTerminal(f *os.File) bool { return term.IsTerminal(int(f.Fd())) }

// stream is for a verb that prints as it works. If that may show on the terminal,
// itself or through a pager, a bar would be mixed into it.
func (c *console) stream() {
	if info, err := os.Stdout.Stat(); err != nil || !info.Mode().IsRegular() {
		c.meter.end()
	}
}

// note tells the user something beside the output.
func (c *console) note(text string) {
	c.meter.clear()
	_ = c.out.Flush() // It fails again at the end.
	fmt.Fprintln(os.Stderr, "warmctl:", text)
}

func (c *console) notes(texts []string) {
	for _, text := range texts {
		c.note(text)
	}
}

func (c *console) warn(warnings []string) {
	for _, warning := range warnings {
		c.note("warning: " + warning)
	}
}

func (c *console) finish() error {
	c.meter.end()
	return c.out.Flush()
}

// show prints a verb's result, as JSON or else through text.
func show[Result any](c *console, asJSON bool, result Result, text func(io.Writer, Result)) error {
	c.meter.end()
	if asJSON {
		c.json.SetIndent("", "  ")
		return c.json.Encode(result)
	}
	text(c.out, result)
	return nil
}
