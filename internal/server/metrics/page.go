package metrics

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/warmcached/warmcached/internal/server/stat"
)

// contentType names Prometheus's text format, which every scraper reads. It is
// written here by hand: the client library, with protobuf, is a fifth of the
// program, and its initialisers delay every start.
const contentType = "text/plain; version=0.0.4; charset=utf-8"

// page gathers a scrape by metric name, since the samples of one must stand together.
type page map[string]*family

type family struct {
	stat.Metric
	samples []string
}

// addStats adds the server's stats that have a metric.
func (p page) addStats(source Source) {
	for _, group := range []stat.Group{stat.General, stat.Settings, stat.Items, stat.Slabs} {
		stats, _ := source.Stats(group)
		for _, s := range stats {
			if s.Metric.Name != "" {
				p.add(s.Metric, s.Value, s.Labels)
			}
		}
	}
}

func (p page) add(m stat.Metric, value float64, labels stat.Labels) { p.addPart(m, "", value, labels) }

// addPart adds a sample whose name has a suffix, such as a summary's "_sum".
func (p page) addPart(m stat.Metric, suffix string, value float64, labels stat.Labels) {
	if p[m.Name] == nil {
		p[m.Name] = &family{Metric: m}
	}
	sample := m.Name + suffix + formatLabels(labels) + " " + strconv.FormatFloat(value, 'g', -1, 64)
	p[m.Name].samples = append(p[m.Name].samples, sample)
}

var labelEscapes = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\n", `\n`)

func formatLabels(l stat.Labels) string {
	if len(l) == 0 {
		return ""
	}
	var pairs []string
	for _, name := range slices.Sorted(maps.Keys(l)) {
		pairs = append(pairs, name+`="`+labelEscapes.Replace(l[name])+`"`)
	}
	return "{" + strings.Join(pairs, ",") + "}"
}

func (p page) writeTo(w io.Writer) {
	for _, name := range slices.Sorted(maps.Keys(p)) {
		f := p[name]
		if f.Kind != stat.Summary { // Its quantiles were added in order.
			slices.Sort(f.samples)
		}
		fmt.Fprintf(w, "# HELP %s %s\n# TYPE %s %s\n%s\n", name, f.Help, name, f.Kind, strings.Join(f.samples, "\n"))
	}
}
