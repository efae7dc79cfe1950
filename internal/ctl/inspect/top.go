package inspect

import (
	"cmp"
	"slices"

	"github.com/warmcached/warmcached/internal/ctl/printable"
)

// maxPrefixes bounds the memory for keys that share no prefixes.
const maxPrefixes = 1 << 16

// TopOptions say how to group keys, and how long the lists are.
type TopOptions struct {
	Keys      KeyFilter
	Delimiter []byte
	Depth     int // a prefix ends with the key's nth delimiter, or with its last
	Limit     int
}

// Weight is a number of items and the memory of their chunks.
type Weight struct {
	Items       int64 `json:"items"`
	MemoryBytes int64 `json:"memory_bytes"`
}

func (w *Weight) add(other Weight) {
	w.Items += other.Items
	w.MemoryBytes += other.MemoryBytes
}

// Prefix is the items whose keys start alike. It is empty for keys with no delimiter.
type Prefix struct {
	Prefix string `json:"prefix"`
	Weight
}

// Top is what the live items' memory goes to.
type Top struct {
	Weight
	Prefixes      []Prefix `json:"prefixes"`
	OtherPrefixes Weight   `json:"other_prefixes"`
	// PrefixesExact is false if there were too many to follow them all. Each then
	// has at least the weight given, and the rest is under OtherPrefixes.
	PrefixesExact bool      `json:"prefixes_exact"`
	Largest       []Summary `json:"largest"`
	Sizes         Histogram `json:"value_bytes"`
	TTLs          Histogram `json:"ttl_seconds"`
	IdleTimes     Histogram `json:"idle_seconds"`
}

// TopCollector works out a [Top].
type TopCollector struct {
	options       TopOptions
	top           Top
	prefixes      map[string]*Weight
	neverExpiring Weight
}

// NewTopCollector returns a collector for one [File.Survey].
func NewTopCollector(options TopOptions) *TopCollector {
	return &TopCollector{options: options, prefixes: make(map[string]*Weight), top: Top{
		PrefixesExact: true, Largest: []Summary{},
		Sizes: sizeHistogram(), TTLs: timeHistogram(), IdleTimes: timeHistogram(),
	}}
}

func (c *TopCollector) add(it *Item) {
	if it.Expired() || !c.options.Keys.Matches(it.key) {
		return
	}
	top, weight := &c.top, Weight{1, it.footprint()}
	top.add(weight)
	c.weightOf(prefixOf(it.key, c.options.Delimiter, c.options.Depth)).add(weight)
	c.rank(it)
	top.Sizes.add(it.valueLen(), weight)
	top.IdleTimes.add(it.idle(), weight)
	if ttl := it.ttl(); ttl != nil {
		top.TTLs.add(*ttl, weight)
	} else {
		c.neverExpiring.add(weight)
	}
}

// weightOf makes room, when there is none, by forgetting the lighter half.
func (c *TopCollector) weightOf(prefix []byte) *Weight {
	weight := c.prefixes[string(prefix)]
	if weight == nil {
		if len(c.prefixes) == maxPrefixes {
			c.keepHeaviest(maxPrefixes / 2)
			c.top.PrefixesExact = false
		}
		weight = new(Weight)
		c.prefixes[string(prefix)] = weight
	}
	return weight
}

// keepHeaviest returns the prefixes that stay, heaviest first.
func (c *TopCollector) keepHeaviest(n int) []Prefix {
	ranked := make([]Prefix, 0, len(c.prefixes))
	for prefix, weight := range c.prefixes {
		ranked = append(ranked, Prefix{prefix, *weight})
	}
	slices.SortFunc(ranked, func(a, b Prefix) int {
		return cmp.Or(cmp.Compare(b.MemoryBytes, a.MemoryBytes), cmp.Compare(a.Prefix, b.Prefix))
	})
	n = min(n, len(ranked))
	for _, p := range ranked[n:] {
		c.top.OtherPrefixes.add(p.Weight)
		delete(c.prefixes, p.Prefix)
	}
	return ranked[:n]
}

// rank keeps the list of the largest items in order.
func (c *TopCollector) rank(it *Item) {
	largest, size := c.top.Largest, it.valueLen()
	i := len(largest)
	for i > 0 && largest[i-1].ValueBytes < size {
		i--
	}
	if i < c.options.Limit {
		c.top.Largest = slices.Insert(largest[:min(len(largest), c.options.Limit-1)], i, it.Summary())
	}
}

// Result may be called once.
func (c *TopCollector) Result() Top {
	top := &c.top
	top.Prefixes = c.keepHeaviest(c.options.Limit)
	for i, p := range top.Prefixes {
		top.Prefixes[i].Prefix = printable.Key([]byte(p.Prefix))
	}
	top.Sizes, top.TTLs, top.IdleTimes = top.Sizes.trimmed(), top.TTLs.trimmed(), top.IdleTimes.trimmed()
	if c.neverExpiring.Items > 0 {
		top.TTLs = append(top.TTLs, Bucket{Label: "never", Weight: c.neverExpiring})
	}
	return *top
}

// ByPrefix returns the prefixes as the bars of a chart.
func (t Top) ByPrefix() (bars Histogram) {
	for _, p := range t.Prefixes {
		bars = append(bars, Bucket{Label: cmp.Or(p.Prefix, "(no prefix)"), Weight: p.Weight})
	}
	if t.OtherPrefixes.Items > 0 {
		bars = append(bars, Bucket{Label: "(all others)", Weight: t.OtherPrefixes})
	}
	return bars
}
