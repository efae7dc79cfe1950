package main

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"
)

// console is where a verb's output goes. A failed write is remembered, so a verb
// that streams checks its writes, and the others leave it to finish.
type console struct {
	environment
	out  *bufio.Writer
	json *json.Encoder

	quietUntil time.Time // Short work shows no progress.
	progressOn bool
	bar        *progressbar.ProgressBar
}

func newConsole(env environment) *console {
	c := &console{environment: env, quietUntil: time.Now().Add(300 * time.Millisecond), progressOn: isTerminal(os.Stderr)}
	c.out = bufio.NewWriterSize(os.Stdout, 64<<10)
	c.json = json.NewEncoder(c.out)
	c.json.SetEscapeHTML(false)
	return c
}

func isTerminal(f *os.File) bool { return term.IsTerminal(int(f.Fd())) }

// progress draws a bar, on a terminal only.
func (c *console) progress(done, total int64) {
	const steps = 1000
	if !c.progressOn || total <= 0 || c.bar == nil && time.Now().Before(c.quietUntil) {
		return
	}
	if c.bar == nil { // One step is never reached, so that the next stage can use the same bar.
		c.bar = progressbar.NewOptions(steps+1, progressbar.OptionSetWriter(os.Stderr),
			progressbar.OptionThrottle(100*time.Millisecond), progressbar.OptionSetPredictTime(false))
	}
	_ = c.bar.Set64(min(done, total) * steps / total) // The work matters more than its bar.
}

func (c *console) endProgress() {
	c.progressOn = false
	if c.bar != nil {
		_ = c.bar.Clear()
		c.bar = nil
	}
}

// stream is for a verb that prints as it works. If that may show on the terminal,
// itself or through a pager, a bar would be mixed into it.
func (c *console) stream() {
	if info, err := os.Stdout.Stat(); err != nil || !info.Mode().IsRegular() {
		c.endProgress()
	}
}

// note tells the user something beside the output.
func (c *console) note(text string) {
	_ = c.finish() // It fails again at the end.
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
	c.endProgress()
	return c.out.Flush()
}

// show prints a verb's result, as JSON or else through text.
func show[Result any](c *console, asJSON bool, result Result, text func(io.Writer, Result)) error {
	c.endProgress()
	if asJSON {
		c.json.SetIndent("", "  ")
		return c.json.Encode(result)
	}
	text(c.out, result)
	return nil
}

// table lines up rows of cells.
type table struct{ *tabwriter.Writer }

func newTable(w io.Writer) table { return table{tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)} }

func (t table) row(cells ...string) { fmt.Fprintln(t, strings.Join(cells, "\t")) }

// end writes the table to a console's output, which remembers a failure.
func (t table) end() { _ = t.Flush() }

func comma(n int64) string { return humanize.Comma(n) }
