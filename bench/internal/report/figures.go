package report

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/dustin/go-humanize"
)

// Median returns the middle of one or more samples.
func Median[T ~int64 | ~float64](samples []T) T {
	sorted := slices.Sorted(slices.Values(samples))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

// Range formats the lowest and the highest of one or more samples.
func Range[T ~int64 | ~float64](samples []T, format func(T) string) string {
	return format(slices.Min(samples)) + "-" + format(slices.Max(samples))
}

// Ratios divides each round's figure by the baseline's figure of the same round,
// which cancels whatever slowed the whole machine at that time.
func Ratios(figures, baseline []float64) []float64 {
	ratios := make([]float64, len(figures))
	for i := range ratios {
		ratios[i] = figures[i] / baseline[i]
	}
	return ratios
}

// Ratio formats a quotient. One that has no value is a dash.
func Ratio(r float64) string {
	if math.IsNaN(r) || math.IsInf(r, 0) {
		return "-"
	}
	return fmt.Sprintf("%.2f", r)
}

// Percent formats a share of one.
func Percent(share float64) string { return fmt.Sprintf("%.1f%%", 100*share) }

// Count formats a whole number with commas.
func Count[T int | float64](n T) string { return humanize.Comma(int64(math.Round(float64(n)))) }

// Rate formats a large figure to three digits, such as 12.3M.
func Rate(perSecond float64) string {
	if perSecond < 1e3 {
		return threeDigits(perSecond)
	}
	value, prefix := humanize.ComputeSI(perSecond)
	return threeDigits(value) + prefix
}

// Duration formats a time in microseconds or milliseconds.
func Duration(d time.Duration) string {
	if d < time.Millisecond {
		return threeDigits(float64(d)/float64(time.Microsecond)) + " µs"
	}
	return threeDigits(float64(d)/float64(time.Millisecond)) + " ms"
}

// threeDigits keeps three significant digits, or all before the point.
func threeDigits(v float64) string {
	switch {
	case v >= 100 || v == 0:
		return Count(v)
	case v >= 10:
		return strconv.FormatFloat(v, 'f', 1, 64)
	}
	return strconv.FormatFloat(v, 'f', 2, 64)
}
