package inspect

import "github.com/warmcached/warmcached/internal/ctl/printable"

// Bucket is the items whose figure is at least From and less than Below.
type Bucket struct {
	Label string `json:"label"`
	From  *int64 `json:"from"`  // nil for items that never expire
	Below *int64 `json:"below"` // nil if there is no upper bound
	Weight
}

// Histogram is buckets in rising order.
type Histogram []Bucket

func newHistogram(bounds []int64, spell func(int64) string) (h Histogram) {
	from := int64(0)
	for _, below := range bounds {
		h = append(h, Bucket{Label: "< " + spell(below), From: new(from), Below: &below})
		from = below
	}
	return append(h, Bucket{Label: ">= " + spell(from), From: &from})
}

func sizeHistogram() Histogram {
	var bounds []int64
	for below := int64(16); below <= 1<<30; below *= 4 {
		bounds = append(bounds, below)
	}
	return newHistogram(bounds, printable.Bytes)
}

func timeHistogram() Histogram {
	const minute, hour, day = 60, 60 * 60, 24 * 60 * 60
	return newHistogram([]int64{minute, 10 * minute, hour, 6 * hour, day, 7 * day, 30 * day}, printable.Seconds)
}

func (h Histogram) add(figure int64, weight Weight) {
	i := 0
	for h[i].Below != nil && figure >= *h[i].Below {
		i++
	}
	h[i].add(weight)
}

// trimmed drops the empty buckets at both ends.
func (h Histogram) trimmed() Histogram {
	for len(h) > 0 && h[0].Items == 0 {
		h = h[1:]
	}
	for len(h) > 0 && h[len(h)-1].Items == 0 {
		h = h[:len(h)-1]
	}
	return h
}

// Peak returns the most items and the most memory that any bucket has.
func (h Histogram) Peak() (peak Weight) {
	for _, b := range h {
		peak = Weight{max(peak.Items, b.Items), max(peak.MemoryBytes, b.MemoryBytes)}
	}
	return peak
}
