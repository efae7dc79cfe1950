package metrics

import (
	"math"
	"os"
	"runtime"
	"runtime/debug"
	"strconv"
	"strings"
	"time"

	"github.com/warmcached/warmcached/internal/server/stat"
	"github.com/warmcached/warmcached/internal/sys/unix"
)

// The names in this file are those of Prometheus's Go client, which dashboards expect.

var processStart = time.Now()

func (p page) addOne(name string, kind stat.Kind, help string, value float64) {
	p.add(stat.Metric{Name: name, Kind: kind, Help: help}, value, nil)
}

func (p page) addRuntime() {
	p.add(stat.Metric{Name: "go_info", Kind: stat.Gauge, Help: "The version of Go."}, 1, stat.Labels{"version": runtime.Version()})
	p.addOne("go_goroutines", stat.Gauge, "Goroutines that exist.", float64(runtime.NumGoroutine()))
	threads, _ := runtime.ThreadCreateProfile(nil)
	p.addOne("go_threads", stat.Gauge, "Threads that the runtime has made.", float64(threads))
	p.addOne("go_sched_gomaxprocs_threads", stat.Gauge, "GOMAXPROCS.", float64(runtime.GOMAXPROCS(0)))
	p.addOne("go_gc_gogc_percent", stat.Gauge, "GOGC.", gcPercent())
	p.addOne("go_gc_gomemlimit_bytes", stat.Gauge, "GOMEMLIMIT.", float64(debug.SetMemoryLimit(-1))) // A negative limit only asks.

	gc := debug.GCStats{PauseQuantiles: make([]time.Duration, 5)}
	debug.ReadGCStats(&gc)
	pauses := stat.Metric{Name: "go_gc_duration_seconds", Kind: stat.Summary, Help: "Pauses for garbage collection."}
	for i, quantile := range []string{"0", "0.25", "0.5", "0.75", "1"} {
		p.add(pauses, gc.PauseQuantiles[i].Seconds(), stat.Labels{"quantile": quantile})
	}
	p.addPart(pauses, "_sum", gc.PauseTotal.Seconds(), nil)
	p.addPart(pauses, "_count", float64(gc.NumGC), nil)
	p.addMemStats()
}

// gcPercent reads the variable, which nothing in the program overrides. To ask the
// runtime would take the runtime/metrics package, which is slow to initialise.
func gcPercent() float64 {
	text := os.Getenv("GOGC")
	percent, err := strconv.Atoi(text)
	switch {
	case text == "off" || percent < 0:
		return math.MaxUint64 // as the runtime gives -1
	case err != nil:
		return 100
	}
	return float64(percent)
}

func (p page) addMemStats() {
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	for _, figure := range []struct {
		name, field string
		kind        stat.Kind
		value       uint64
	}{
		{"alloc_bytes", "Alloc", stat.Gauge, m.Alloc},
		{"alloc_bytes_total", "TotalAlloc", stat.Counter, m.TotalAlloc},
		{"buck_hash_sys_bytes", "BuckHashSys", stat.Gauge, m.BuckHashSys},
		{"frees_total", "Frees", stat.Counter, m.Frees},
		{"gc_sys_bytes", "GCSys", stat.Gauge, m.GCSys},
		{"heap_alloc_bytes", "HeapAlloc", stat.Gauge, m.HeapAlloc},
		{"heap_idle_bytes", "HeapIdle", stat.Gauge, m.HeapIdle},
		{"heap_inuse_bytes", "HeapInuse", stat.Gauge, m.HeapInuse},
		{"heap_objects", "HeapObjects", stat.Gauge, m.HeapObjects},
		{"heap_released_bytes", "HeapReleased", stat.Gauge, m.HeapReleased},
		{"heap_sys_bytes", "HeapSys", stat.Gauge, m.HeapSys},
		{"mallocs_total", "Mallocs", stat.Counter, m.Mallocs},
		{"mcache_inuse_bytes", "MCacheInuse", stat.Gauge, m.MCacheInuse},
		{"mcache_sys_bytes", "MCacheSys", stat.Gauge, m.MCacheSys},
		{"mspan_inuse_bytes", "MSpanInuse", stat.Gauge, m.MSpanInuse},
		{"mspan_sys_bytes", "MSpanSys", stat.Gauge, m.MSpanSys},
		{"next_gc_bytes", "NextGC", stat.Gauge, m.NextGC},
		{"other_sys_bytes", "OtherSys", stat.Gauge, m.OtherSys},
		{"stack_inuse_bytes", "StackInuse", stat.Gauge, m.StackInuse},
		{"stack_sys_bytes", "StackSys", stat.Gauge, m.StackSys},
		{"sys_bytes", "Sys", stat.Gauge, m.Sys},
	} {
		p.addOne("go_memstats_"+figure.name, figure.kind, "The runtime's MemStats."+figure.field+".", float64(figure.value))
	}
	p.addOne("go_memstats_last_gc_time_seconds", stat.Gauge, "The Unix time of the last garbage collection.", float64(m.LastGC)/1e9)
}

// addProcess leaves out what the system does not tell.
func (p page) addProcess() {
	p.addOne("process_start_time_seconds", stat.Gauge, "When this process started, as a Unix time.", float64(processStart.UnixMilli())/1e3)
	var usage unix.Rusage
	if unix.Getrusage(unix.RUSAGE_SELF, &usage) == nil {
		p.addOne("process_cpu_seconds_total", stat.Counter, "CPU time in user mode and the kernel.", float64(usage.Utime.Nano()+usage.Stime.Nano())/1e9)
	}
	var limit unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_NOFILE, &limit) == nil {
		p.addOne("process_max_fds", stat.Gauge, "The limit on open descriptors.", float64(limit.Cur))
	}
	if unix.Getrlimit(unix.RLIMIT_AS, &limit) == nil {
		p.addOne("process_virtual_memory_max_bytes", stat.Gauge, "The limit on address space.", float64(limit.Cur))
	}
	if open, err := os.ReadDir("/dev/fd"); err == nil {
		p.addOne("process_open_fds", stat.Gauge, "Open descriptors.", float64(len(open)))
	}
	statm, _ := os.ReadFile("/proc/self/statm")
	if pages := strings.Fields(string(statm)); len(pages) >= 2 {
		pageSize := float64(os.Getpagesize())
		p.addOne("process_virtual_memory_bytes", stat.Gauge, "Address space in use.", number(pages[0])*pageSize)
		p.addOne("process_resident_memory_bytes", stat.Gauge, "Resident memory, the cache's included.", number(pages[1])*pageSize)
	}
	netstat, _ := os.ReadFile("/proc/self/net/netstat")
	if in, ok := ipCounter(string(netstat), "InOctets"); ok {
		p.addOne("process_network_receive_bytes_total", stat.Counter, "Bytes received over IPv4 in this network namespace.", in)
	}
	if out, ok := ipCounter(string(netstat), "OutOctets"); ok {
		p.addOne("process_network_transmit_bytes_total", stat.Counter, "Bytes sent over IPv4 in this network namespace.", out)
	}
}

// ipCounter reads from two lines that start with "IpExt:": one of names, and one of values.
func ipCounter(netstat, name string) (value float64, ok bool) {
	parts := strings.Split(netstat, "IpExt:")
	if len(parts) < 3 {
		return 0, false
	}
	values := strings.Fields(parts[2])
	for i, field := range strings.Fields(parts[1]) {
		if field == name && i < len(values) {
			value, err := strconv.ParseFloat(values[i], 64)
			return value, err == nil
		}
	}
	return 0, false
}

// number reads a figure from /proc, or returns 0.
func number(text string) float64 {
	value, _ := strconv.ParseFloat(text, 64)
	return value
}
