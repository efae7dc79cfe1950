package metrics

import (
	"strconv"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
)

// collector reads the server's stats at each scrape.
type collector struct{ source Source }

// Describe names nothing in advance: which classes there are depends on the items.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	s, general, slabs := scrape{out}, read(c.source, ""), read(c.source, "slabs")
	s.emit(metric{name: "memcached_up", kind: gauge, help: "1, since the server answers for itself."}, 1, nil)
	s.emit(metric{name: "memcached_version", kind: gauge, help: "The memcached version that the server answers as."}, 1,
		prometheus.Labels{"version": general["version"]})
	s.emit(metric{name: "warmcached_build_info", kind: gauge, help: "The release, and the event loop in use."}, 1,
		prometheus.Labels{"version": general["warmcached_version"], "event_loop": general["event_loop"]})
	s.emit(metric{name: "warmcached_start_info", kind: gauge, help: "How this process started: new, warm, recovered or cold."}, 1,
		prometheus.Labels{"kind": general["start_kind"], "reason": general["start_reason"]})
	s.table(generalMetrics, general, nil)
	s.table(settingsMetrics, read(c.source, "settings"), nil)
	s.table(totalSlabMetrics, slabs, nil)
	s.commands("memcached_commands_total", general, "")
	for class, stats := range byClass(read(c.source, "items")) {
		s.table(itemMetrics, stats, prometheus.Labels{"slab": class})
	}
	for class, stats := range byClass(slabs) {
		s.table(slabMetrics, stats, prometheus.Labels{"slab": class})
		s.commands("memcached_slab_commands_total", stats, class)
	}
}

// byClass regroups the stats named "CLASS:NAME" or "items:CLASS:NAME".
func byClass(stats map[string]string) map[string]map[string]string {
	classes := make(map[string]map[string]string)
	for name, value := range stats {
		if class, name, ok := strings.Cut(strings.TrimPrefix(name, "items:"), ":"); ok {
			if classes[class] == nil {
				classes[class] = make(map[string]string)
			}
			classes[class][name] = value
		}
	}
	return classes
}

type scrape struct{ out chan<- prometheus.Metric }

func (s scrape) emit(m metric, value float64, labels prometheus.Labels) {
	s.out <- prometheus.MustNewConstMetric(prometheus.NewDesc(m.name, m.help, nil, labels), m.kind, value)
}

func (s scrape) table(metrics []metric, stats map[string]string, labels prometheus.Labels) {
	for _, m := range metrics {
		if value, ok := stats[m.stat]; ok {
			s.emit(m, number(value), labels)
		}
	}
}

func (s scrape) commands(name string, stats map[string]string, class string) {
	for _, c := range commandStats {
		text, ok := stats[c.stat]
		if !ok {
			continue
		}
		value, labels := number(text), prometheus.Labels{"command": c.command, "status": c.status}
		if c.stat == "cmd_set" { // It includes the cas commands, which have series of their own.
			value -= number(stats["cas_hits"]) + number(stats["cas_misses"]) + number(stats["cas_badval"])
		}
		if class != "" {
			labels["slab"] = class
		}
		s.emit(metric{name: name, kind: counter, help: "Commands, by kind and outcome."}, value, labels)
	}
}

// number reads a stat, where "yes" is 1, and "no" or none is 0.
func number(text string) float64 {
	if text == "yes" {
		return 1
	}
	value, _ := strconv.ParseFloat(text, 64)
	return value
}
