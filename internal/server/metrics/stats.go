package metrics

import (
	"strconv"
	"strings"
)

// addStats reads the server's stats.
func (p page) addStats(source Source) {
	general, slabs := read(source, ""), read(source, "slabs")
	p.add(metric{name: "memcached_up", kind: gauge, help: "1, since the server answers for itself."}, 1, nil)
	p.add(metric{name: "memcached_version", kind: gauge, help: "The memcached version that the server answers as."}, 1,
		labels{"version": general["version"]})
	p.add(metric{name: "warmcached_build_info", kind: gauge, help: "The release, and the event loop in use."}, 1,
		labels{"version": general["warmcached_version"], "event_loop": general["event_loop"]})
	p.add(metric{name: "warmcached_start_info", kind: gauge, help: "How this process started: new, warm, recovered or cold."}, 1,
		labels{"kind": general["start_kind"], "reason": general["start_reason"]})
	p.addTable(generalMetrics, general, nil)
	p.addTable(flashMetrics, general, nil)
	p.addTable(settingsMetrics, read(source, "settings"), nil)
	p.addTable(totalSlabMetrics, slabs, nil)
	p.addCommands("memcached_commands_total", general, "")
	for class, stats := range byClass(read(source, "items")) {
		p.addTable(itemMetrics, stats, labels{"slab": class})
	}
	for class, stats := range byClass(slabs) {
		p.addTable(slabMetrics, stats, labels{"slab": class})
		p.addCommands("memcached_slab_commands_total", stats, class)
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

func (p page) addTable(metrics []metric, stats map[string]string, labels labels) {
	for _, m := range metrics {
		if value, ok := stats[m.stat]; ok {
			p.add(m, number(value), labels)
		}
	}
}

func (p page) addCommands(name string, stats map[string]string, class string) {
	for _, c := range commandStats {
		text, ok := stats[c.stat]
		if !ok {
			continue
		}
		value, series := number(text), labels{"command": c.command, "status": c.status}
		if c.stat == "cmd_set" { // It includes the cas commands, which have series of their own.
			value -= number(stats["cas_hits"]) + number(stats["cas_misses"]) + number(stats["cas_badval"])
		}
		if class != "" {
			series["slab"] = class
		}
		p.add(metric{name: name, kind: counter, help: "Commands, by kind and outcome."}, value, series)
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
