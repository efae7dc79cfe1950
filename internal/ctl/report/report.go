// Package report draws a cache file as one HTML page, which has no script and
// loads nothing.
package report

import (
	_ "embed"
	"html/template"
	"io"
	"path/filepath"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/warmcached/warmcached/internal/ctl/inspect"
	"github.com/warmcached/warmcached/internal/ctl/printable"
)

// Report is all that the page shows.
type Report struct {
	GeneratedAt int64           `json:"generated_at"`
	Warnings    []string        `json:"warnings"`
	Info        inspect.Info    `json:"info"`
	Slabs       inspect.Slabs   `json:"slabs"`
	Map         inspect.PageMap `json:"map"`
	Top         inspect.Top     `json:"top"`
}

// Gather reads a file, in one walk.
func Gather(f *inspect.File, options inspect.TopOptions) *Report {
	classes, pages, top := f.NewSlabCollector(), f.NewMapCollector(), inspect.NewTopCollector(options)
	f.Survey(classes, pages, top)
	return &Report{
		GeneratedAt: f.Now.Unix(), Warnings: f.Warnings(), Info: f.Info(0),
		Slabs: classes.Result(false), Map: pages.Result(), Top: top.Result(),
	}
}

var (
	//go:embed page.html
	pageText string
	//go:embed page.css
	style string
)

// chart is a histogram with what its bars are drawn against.
type chart struct {
	Title    string
	ByMemory bool
	Buckets  inspect.Histogram
}

// Length returns a bar's length, as a percentage of the longest.
func (c chart) Length(b inspect.Bucket, peak inspect.Weight) float64 {
	if c.ByMemory {
		return printable.Share(b.MemoryBytes, peak.MemoryBytes)
	}
	return printable.Share(b.Items, peak.Items)
}

// WriteHTML writes the page.
func (r *Report) WriteHTML(w io.Writer) error {
	page, err := template.New("page").Funcs(template.FuncMap{
		"bytes": printable.Bytes, "percent": printable.Percent, "share": printable.Share, "comma": humanize.Comma,
		"seconds": printable.Seconds, "ttl": printable.TTL, "count": printable.Count, "base": filepath.Base,
		"colour": chunkColour, "drawMap": r.drawMap,
		"style": func() template.CSS { return template.CSS(style) },
		"times": func(a, b int64) int64 { return a * b },
		"date":  func(unix int64) string { return time.Unix(unix, 0).UTC().Format("2006-01-02 15:04 MST") },
		"chart": func(title string, byMemory bool, h inspect.Histogram) chart { return chart{title, byMemory, h} },
	}).Parse(pageText)
	if err != nil {
		return err
	}
	return page.Execute(w, r)
}
