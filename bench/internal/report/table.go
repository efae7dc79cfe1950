// Package report turns measurements into statistics, Markdown tables and SVG charts.
package report

import (
	"strings"
	"unicode/utf8"
)

// Table is a Markdown table whose source is aligned too.
type Table struct {
	labels int
	rows   [][]string
}

// NewTable starts a table. Its first columns, as many as labels, hold text and
// align left; the others hold figures and align right.
func NewTable(labels int, header ...string) *Table {
	return &Table{labels: labels, rows: [][]string{header}}
}

// Add appends a row, which has a cell for each column.
func (t *Table) Add(cells ...string) { t.rows = append(t.rows, cells) }

// String renders the table, ending in a newline.
func (t *Table) String() string {
	widths := make([]int, len(t.rows[0]))
	for _, row := range t.rows {
		for i, cell := range row {
			widths[i] = max(widths[i], utf8.RuneCountInString(cell), len("---"))
		}
	}
	rule := make([]string, len(widths))
	for i, width := range widths {
		rule[i] = strings.Repeat("-", width)
		if i >= t.labels {
			rule[i] = rule[i][1:] + ":"
		}
	}
	var out strings.Builder
	for _, row := range append([][]string{t.rows[0], rule}, t.rows[1:]...) {
		for i, cell := range row {
			padding := strings.Repeat(" ", widths[i]-utf8.RuneCountInString(cell))
			if i < t.labels {
				out.WriteString("| " + cell + padding + " ")
			} else {
				out.WriteString("| " + padding + cell + " ")
			}
		}
		out.WriteString("|\n")
	}
	return out.String()
}
