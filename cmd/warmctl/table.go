package main

import (
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"github.com/dustin/go-humanize"
)

// lineColumns is the width that tables keep to. Only a key or a path runs past it, since a part
// of one is of no use.
const lineColumns = 80

// table lines up rows of cells. An empty row ends a block, and each block has its own columns.
type table struct {
	out  io.Writer
	rows []tableRow
}

type tableRow struct {
	cells []string
	wraps bool // its last cell is a sentence
}

func newTable(w io.Writer) *table { return &table{out: w} }

func (t *table) row(cells ...string) {
	if len(cells) == 0 {
		t.end()
		fmt.Fprintln(t.out)
		return
	}
	t.rows = append(t.rows, tableRow{cells: cells})
}

// text is row for a last cell that may be broken at its spaces.
func (t *table) text(cells ...string) { t.rows = append(t.rows, tableRow{cells, true}) }

// end writes the rows to a console's output, which remembers a failure.
func (t *table) end() {
	lines := layOut(t.rows, 2)
	if tight := layOut(t.rows, 1); overflows(tight) < overflows(lines) {
		lines = tight
	}
	for _, line := range lines {
		fmt.Fprintln(t.out, line)
	}
	t.rows = nil
}

func overflows(lines []string) (n int) {
	for _, line := range lines {
		if columns(line) > lineColumns {
			n++
		}
	}
	return n
}

func columns(text string) int { return utf8.RuneCountInString(text) }

// layOut leaves a gap of so many spaces between columns.
func layOut(rows []tableRow, gap int) (lines []string) {
	var widths []int
	for _, row := range rows {
		for i, cell := range row.cells[:len(row.cells)-1] {
			if i == len(widths) {
				widths = append(widths, 0)
			}
			widths[i] = max(widths[i], columns(cell))
		}
	}
	for _, row := range rows {
		var start string
		for i, cell := range row.cells[:len(row.cells)-1] {
			start += cell + strings.Repeat(" ", widths[i]+gap-columns(cell))
		}
		if last := row.cells[len(row.cells)-1]; row.wraps {
			lines = append(lines, wrap(start, last)...)
		} else {
			lines = append(lines, strings.TrimRight(start+last, " "))
		}
	}
	return lines
}

// wrap continues a line with a text, and indents the lines that follow as far.
func wrap(start, text string) (lines []string) {
	line, indent := start, strings.Repeat(" ", columns(start))
	for i, word := range strings.Fields(text) {
		switch {
		case i == 0:
			line += word
		case columns(line)+1+columns(word) > lineColumns:
			lines, line = append(lines, line), indent+word
		default:
			line += " " + word
		}
	}
	return append(lines, line)
}

func comma(n int64) string { return humanize.Comma(n) }

// shortCount spells a number in at most 7 columns. From a million on it is rounded, as in "12.35M".
func shortCount(n int64) string {
	switch {
	case n < 1e6:
		return comma(n)
	case n < 999_995_000:
		return fmt.Sprintf("%.2fM", float64(n)/1e6)
	}
	return fmt.Sprintf("%.2fG", float64(n)/1e9)
}
