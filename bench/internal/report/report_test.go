package report

import (
	"encoding/xml"
	"math"
	"slices"
	"strings"
	"testing"
	"time"
)

func TestMedian(t *testing.T) {
	samples := []float64{9, 1, 4, 2}
	if odd, even := Median(samples[:3]), Median(samples); odd != 4 || even != 3 || samples[0] != 9 {
		t.Errorf("got %v and %v, leaving %v", odd, even, samples)
	}
}

func TestRatiosPairRounds(t *testing.T) {
	if got := Ratios([]float64{2, 9}, []float64{1, 3}); !slices.Equal(got, []float64{2, 3}) {
		t.Errorf("got %v", got)
	}
}

func TestFormats(t *testing.T) {
	for _, c := range [][2]string{
		{Rate(12_345_678), "12.3M"}, {Rate(865_400), "865k"}, {Rate(0), "0"},
		{Duration(1234 * time.Nanosecond), "1.23 µs"}, {Duration(1800 * time.Millisecond), "1,800 ms"},
		{Ratio(1.256), "1.26"}, {Ratio(math.NaN()), "-"}, {Percent(0.234), "23.4%"}, {Count(4739.6), "4,740"},
	} {
		if c[0] != c[1] {
			t.Errorf("got %q, want %q", c[0], c[1])
		}
	}
}

func TestTableAligns(t *testing.T) {
	table := NewTable(1, "a", "p99")
	table.Add("server", "12 µs")
	const want = "" +
		"| a      |   p99 |\n" +
		"| ------ | ----: |\n" +
		"| server | 12 µs |\n"
	if got := table.String(); got != want {
		t.Errorf("got\n%s", got)
	}
}

func TestTicks(t *testing.T) {
	for highest, want := range map[float64][]float64{
		4.8: {0, 1, 2, 3, 4, 5},
		2.5: {0, 0.5, 1, 1.5, 2, 2.5},
		9e6: {0, 2e6, 4e6, 6e6, 8e6, 10e6},
	} {
		if got := ticks(highest); !slices.Equal(got, want) {
			t.Errorf("up to %v: got %v", highest, got)
		}
	}
}

type drawing struct {
	Title string `xml:"title"`
	Rects []struct {
		Height float64 `xml:"height,attr"`
	} `xml:"rect"`
	Lines []struct {
		Points string `xml:"points,attr"`
	} `xml:"polyline"`
}

func parse(t *testing.T, svg []byte) (d drawing) {
	t.Helper()
	if err := xml.Unmarshal(svg, &d); err != nil {
		t.Fatal(err)
	}
	return d
}

func TestBarsAreToScale(t *testing.T) {
	d := parse(t, Bars("a < b", []string{"single"}, []Series{{"x & y", []float64{5}}, {"z", []float64{1}}}))
	if bars := d.Rects[len(d.Rects)-2:]; d.Title != "a < b" || bars[0].Height != 250 || bars[1].Height != 50 {
		t.Errorf("got %+v", d)
	}
}

func TestServerThatTookNoPartGetsNoFigure(t *testing.T) {
	chart := string(Bars("t", []string{"tls"}, []Series{{"x", []float64{2}}, {"absent", []float64{0}}}))
	if !strings.Contains(chart, ">2.00<") || strings.Contains(chart, ">0.00<") {
		t.Errorf("got %s", chart)
	}
}

func TestTimelineSharesOneTimeAxis(t *testing.T) {
	d := parse(t, Timeline("t", 1, []Series{{"short", []float64{5}}, {"long", []float64{0, 5}}}))
	for i, want := range []string{"230.0,50.0", "230.0,300.0 570.0,50.0"} {
		if got := strings.TrimSpace(d.Lines[i].Points); got != want {
			t.Errorf("line %d is %q, want %q", i, got, want)
		}
	}
}
