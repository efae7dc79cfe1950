package metrics

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"
)

// contentType names Prometheus's text format, which every scraper reads. It is
// written here by hand: the client library, with protobuf, is a fifth of the
// program, and its initialisers delay every start.
const contentType = "text/plain; version=0.0.4; charset=utf-8"

// kind is a metric's type.
type kind string

const (
	counter kind = "counter"
	gauge   kind = "gauge"
	summary kind = "summary"
)

type labels map[string]string

// page gathers a scrape by metric name, since the samples of one must stand together.
type page map[string]*family

type family struct {
	metric
	samples []string
}

func (p page) add(m metric, value float64, labels labels) { p.addPart(m, "", value, labels) }

// addPart adds a sample whose name has a suffix, such as a summary's "_sum".
func (p page) addPart(m metric, suffix string, value float64, labels labels) {
	if p[m.name] == nil {
		p[m.name] = &family{metric: m}
	}
	sample := m.name + suffix + labels.String() + " " + strconv.FormatFloat(value, 'g', -1, 64)
	p[m.name].samples = append(p[m.name].samples, sample)
}

var labelEscapes = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\n", `\n`)

func (l labels) String() string {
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
		if f.kind != summary { // Its quantiles were added in order.
			slices.Sort(f.samples)
		}
		fmt.Fprintf(w, "# HELP %s %s\n# TYPE %s %s\n%s\n", name, f.help, name, f.kind, strings.Join(f.samples, "\n"))
	}
}
