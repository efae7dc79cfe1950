package report

import (
	"bytes"
	"fmt"
	"html"
	"math"
	"slices"
	"strconv"
)

// A chart has no background, and only mid-tones, which show on white and on black.
const ink = "#7b8490"

var palette = []string{"#e8702a", "#3f8fd8", "#2fa37c", "#a878d8", "#c9a227", "#d8628f"}

// The plot's edges, in pixels. The legend goes below it.
const (
	chartWidth            = 760
	plotLeft, plotRight   = 60.0, 740.0
	plotTop, plotBottom   = 50.0, 300.0
	legendTop, legendStep = 352, 22
	legendColumns         = 2
)

// Series is one colour of a chart.
type Series struct {
	Name   string
	Values []float64
}

// Bars draws a group of bars for each name in groups, with a bar for each series. A value of zero,
// from a server that took no part, gets no bar.
func Bars(title string, groups []string, series []Series) []byte {
	c := newChart(title, series, number)
	groupWidth := (plotRight - plotLeft) / float64(len(groups))
	barWidth := min(0.8*groupWidth/float64(len(series)), 64)
	for g, group := range groups {
		centre := plotLeft + (float64(g)+0.5)*groupWidth
		c.text(centre, plotBottom+20, "middle", group)
		for i, s := range series {
			if s.Values[g] == 0 {
				continue
			}
			x, y := centre+(float64(i)-float64(len(series))/2)*barWidth, c.y(s.Values[g])
			fmt.Fprintf(c, `<rect x="%.1f" y="%.1f" width="%.1f" height="%.1f" rx="2" fill="%s"/>`+"\n",
				x+1, y, barWidth-2, plotBottom-y, colour(i))
			c.text(x+barWidth/2, y-5, "middle", Ratio(s.Values[g]))
		}
	}
	return c.finish()
}

// Timeline draws a line for each series, whose values are rates over consecutive
// spans of the given length.
func Timeline(title string, spanSeconds float64, series []Series) []byte {
	c := newChart(title, series, Rate)
	var seconds float64
	for _, s := range series {
		seconds = max(seconds, float64(len(s.Values))*spanSeconds)
	}
	x := func(at float64) float64 { return plotLeft + at/seconds*(plotRight-plotLeft) }
	for _, at := range ticks(seconds) {
		if at <= seconds {
			c.text(x(at), plotBottom+20, "middle", number(at)+" s")
		}
	}
	for i, s := range series {
		fmt.Fprintf(c, `<polyline fill="none" stroke="%s" stroke-width="2" stroke-linejoin="round" points="`, colour(i))
		for n, value := range s.Values {
			fmt.Fprintf(c, "%.1f,%.1f ", x((float64(n)+0.5)*spanSeconds), c.y(value))
		}
		c.WriteString("\"/>\n")
	}
	return c.finish()
}

type chart struct {
	bytes.Buffer
	ceiling float64 // the value at the plot's top edge
}

// newChart draws the title, the legend and the value axis.
func newChart(title string, series []Series, label func(float64) string) *chart {
	highest := 1.0
	for _, s := range series {
		highest = max(highest, slices.Max(s.Values))
	}
	levels := ticks(highest)
	c := &chart{ceiling: levels[len(levels)-1]}
	height := legendTop + (len(series)+legendColumns-1)/legendColumns*legendStep
	fmt.Fprintf(c, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" viewBox="0 0 %[1]d %[2]d" `+
		`font-family="system-ui, sans-serif" font-size="13" fill="%s" role="img">`+"\n", chartWidth, height, ink)
	fmt.Fprintf(c, `<title>%s</title><text x="%g" y="22" font-size="15" font-weight="600">%[1]s</text>`+"\n",
		html.EscapeString(title), plotLeft)
	for _, level := range levels {
		fmt.Fprintf(c, `<path d="M%g %.1fH%g" stroke="%s" stroke-opacity=".3"/>`+"\n", plotLeft, c.y(level), plotRight, ink)
		c.text(plotLeft-8, c.y(level)+4, "end", label(level))
	}
	for i, s := range series {
		x := plotLeft + float64(i%legendColumns)*(plotRight-plotLeft)/legendColumns
		y := float64(legendTop + i/legendColumns*legendStep)
		fmt.Fprintf(c, `<rect x="%g" y="%g" width="12" height="12" rx="2" fill="%s"/>`+"\n", x, y-11, colour(i))
		c.text(x+18, y, "start", s.Name)
	}
	return c
}

func (c *chart) y(value float64) float64 { return plotBottom - value/c.ceiling*(plotBottom-plotTop) }

func (c *chart) text(x, y float64, anchor, text string) {
	fmt.Fprintf(c, `<text x="%.1f" y="%.1f" text-anchor="%s">%s</text>`+"\n", x, y, anchor, html.EscapeString(text))
}

func (c *chart) finish() []byte { return append(c.Bytes(), "</svg>\n"...) }

func colour(series int) string { return palette[series%len(palette)] }

func number(v float64) string { return strconv.FormatFloat(v, 'g', 4, 64) }

// ticks returns a few round numbers, from zero to the first that reaches highest.
func ticks(highest float64) []float64 {
	const mostSteps = 7
	step := math.Pow(10, math.Floor(math.Log10(highest/mostSteps)))
	for _, factor := range []float64{1, 2, 5, 10} {
		if highest <= mostSteps*step*factor {
			step *= factor
			break
		}
	}
	levels := make([]float64, int(math.Ceil(highest/step))+1)
	for i := range levels {
		levels[i] = float64(i) * step
	}
	return levels
}
