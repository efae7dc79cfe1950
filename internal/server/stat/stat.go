// Package stat is the form in which the server reports a figure. One line of code gives a
// figure its name in the stats command, its value and, if it has one, its Prometheus metric:
//
//	l.Int("curr_items", usage.Items).Gauge("memcached_current_items", "Items in the cache.")
//
// Metric names that start with memcached_ are memcached_exporter's, with its types and
// labels, so that dashboards made for it work. Ours start with warmcached_.
package stat

import (
	"strconv"
	"time"
)

// Group names a set of stats. It is the argument of the stats command.
type Group string

// The groups.
const (
	General  Group = ""
	Settings Group = "settings"
	Items    Group = "items"
	Slabs    Group = "slabs"
	Sizes    Group = "sizes"
	Conns    Group = "conns"
	Extstore Group = "extstore"
)

// Stat is one figure.
type Stat struct {
	Name   string  // empty for a figure that is only a metric
	Text   string  // the value in the stats command
	Value  float64 // the value of the metric
	Metric Metric  // zero for a figure that is only a stat
	Labels Labels
}

// Metric describes a Prometheus metric.
type Metric struct {
	Name string
	Kind Kind
	Help string
}

// Kind is a metric's type.
type Kind string

// The kinds of metric.
const (
	Counter Kind = "counter"
	Gauge   Kind = "gauge"
	Summary Kind = "summary"
)

// Labels tell the samples of one metric apart.
type Labels map[string]string

const classLabel = "slab"

// Counter makes the stat a metric that only grows.
func (s *Stat) Counter(name, help string) { s.Metric = Metric{name, Counter, help} }

// Gauge makes the stat a metric that can fall.
func (s *Stat) Gauge(name, help string) { s.Metric = Metric{name, Gauge, help} }

// Command makes the stat a sample of the metric that counts all commands, or those of its class.
func (s *Stat) Command(command, status string) {
	name, labels := "memcached_commands_total", Labels{"command": command, "status": status}
	if class, ok := s.Labels[classLabel]; ok {
		name, labels[classLabel] = "memcached_slab_commands_total", class
	}
	s.Labels = labels
	s.Counter(name, "Commands, by kind and outcome.")
}

// List gathers the stats of a group, in order. The zero value is empty. The Stat that a
// method returns holds until the next is added.
type List struct {
	Stats []Stat

	prefix string
	labels Labels
}

// ForClass runs add, whose stats are named "PREFIXCLASS:NAME" and get the class as a label.
func (l *List) ForClass(prefix string, class int, add func()) {
	number := strconv.Itoa(class)
	l.prefix, l.labels = prefix+number+":", Labels{classLabel: number}
	add()
	l.prefix, l.labels = "", nil
}

func (l *List) add(name, text string, value float64) *Stat {
	if name != "" {
		name = l.prefix + name
	}
	l.Stats = append(l.Stats, Stat{Name: name, Text: text, Value: value, Labels: l.labels})
	return &l.Stats[len(l.Stats)-1]
}

// Text adds a word. It cannot be a metric: see [List.Info].
func (l *List) Text(name, text string) { l.add(name, text, 0) }

// Int adds a number.
func (l *List) Int(name string, n int64) *Stat {
	return l.add(name, strconv.FormatInt(n, 10), float64(n))
}

// Uint adds a number.
func (l *List) Uint(name string, n uint64) *Stat {
	return l.add(name, strconv.FormatUint(n, 10), float64(n))
}

// Float adds a number that is shown with the given number of decimals.
func (l *List) Float(name string, value float64, decimals int) *Stat {
	return l.add(name, strconv.FormatFloat(value, 'f', decimals, 64), value)
}

// Seconds adds a duration, to the microsecond.
func (l *List) Seconds(name string, d time.Duration) *Stat {
	return l.Float(name, float64(d.Round(time.Microsecond).Microseconds())/1e6, 6)
}

// Bit adds 1 or 0.
func (l *List) Bit(name string, set bool) *Stat {
	if set {
		return l.Int(name, 1)
	}
	return l.Int(name, 0)
}

// YesNo adds "yes" or "no", which a metric shows as 1 or 0.
func (l *List) YesNo(name string, yes bool) *Stat {
	if yes {
		return l.add(name, "yes", 1)
	}
	return l.add(name, "no", 0)
}

// MetricOnly adds a figure that the stats command does not show.
func (l *List) MetricOnly(value float64) *Stat { return l.add("", "", value) }

// Info adds a metric whose value is 1, and whose labels carry words.
func (l *List) Info(name, help string, labels Labels) {
	l.Stats = append(l.Stats, Stat{Value: 1, Metric: Metric{name, Gauge, help}, Labels: labels})
}
