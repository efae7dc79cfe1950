package metrics

import (
	"math"
	"os"
	"runtime"
	"runtime/debug"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// The names in this file are those of Prometheus's Go client, which dashboards expect.

var processStart = time.Now()

func (p page) addOne(name string, kind kind, help string, value float64) {
	p.add(metric{name: name, kind: kind, help: help}, value, nil)
}

func (p page) addRuntime() {
	p.add(metric{name: "go_info", kind: gauge, help: "The version of Go."}, 1, labels{"version": runtime.Version()})
	p.addOne("go_goroutines", gauge, "Goroutines that exist.", float64(runtime.NumGoroutine()))
	threads, _ := runtime.ThreadCreateProfile(nil)
	p.addOne("go_threads", gauge, "Threads that the runtime has made.", float64(threads))
	p.addOne("go_sched_gomaxprocs_threads", gauge, "GOMAXPROCS.", float64(runtime.GOMAXPROCS(0)))
	p.addOne("go_gc_gogc_percent", gauge, "GOGC.", gcPercent())
	p.addOne("go_gc_gomemlimit_bytes", gauge, "GOMEMLIMIT.", float64(debug.SetMemoryLimit(-1))) // A negative limit only asks.

	gc := debug.GCStats{PauseQuantiles: make([]time.Duration, 5)}
	debug.ReadGCStats(&gc)
	pauses := metric{name: "go_gc_duration_seconds", kind: summary, help: "Pauses for garbage collection."}
	for i, quantile := range []string{"0", "0.25", "0.5", "0.75", "1"} {
		p.add(pauses, gc.PauseQuantiles[i].Seconds(), labels{"quantile": quantile})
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
	for _, stat := range []struct {
		name, field string
		kind        kind
		value       uint64
	}{
		{"alloc_bytes", "Alloc", gauge, m.Alloc},
		{"alloc_bytes_total", "TotalAlloc", counter, m.TotalAlloc},
		{"buck_hash_sys_bytes", "BuckHashSys", gauge, m.BuckHashSys},
		{"frees_total", "Frees", counter, m.Frees},
		{"gc_sys_bytes", "GCSys", gauge, m.GCSys},
		{"heap_alloc_bytes", "HeapAlloc", gauge, m.HeapAlloc},
		{"heap_idle_bytes", "HeapIdle", gauge, m.HeapIdle},
		{"heap_inuse_bytes", "HeapInuse", gauge, m.HeapInuse},
		{"heap_objects", "HeapObjects", gauge, m.HeapObjects},
		{"heap_released_bytes", "HeapReleased", gauge, m.HeapReleased},
		{"heap_sys_bytes", "HeapSys", gauge, m.HeapSys},
		{"mallocs_total", "Mallocs", counter, m.Mallocs},
		{"mcache_inuse_bytes", "MCacheInuse", gauge, m.MCacheInuse},
		{"mcache_sys_bytes", "MCacheSys", gauge, m.MCacheSys},
		{"mspan_inuse_bytes", "MSpanInuse", gauge, m.MSpanInuse},
		{"mspan_sys_bytes", "MSpanSys", gauge, m.MSpanSys},
		{"next_gc_bytes", "NextGC", gauge, m.NextGC},
		{"other_sys_bytes", "OtherSys", gauge, m.OtherSys},
		{"stack_inuse_bytes", "StackInuse", gauge, m.StackInuse},
		{"stack_sys_bytes", "StackSys", gauge, m.StackSys},
		{"sys_bytes", "Sys", gauge, m.Sys},
	} {
		p.addOne("go_memstats_"+stat.name, stat.kind, "The runtime's MemStats."+stat.field+".", float64(stat.value))
	}
	p.addOne("go_memstats_last_gc_time_seconds", gauge, "The Unix time of the last garbage collection.", float64(m.LastGC)/1e9)
}

// addProcess leaves out what the system does not tell.
func (p page) addProcess() {
	p.addOne("process_start_time_seconds", gauge, "When this process started, as a Unix time.", float64(processStart.UnixMilli())/1e3)
	var usage unix.Rusage
	if unix.Getrusage(unix.RUSAGE_SELF, &usage) == nil {
		p.addOne("process_cpu_seconds_total", counter, "CPU time in user mode and the kernel.", float64(usage.Utime.Nano()+usage.Stime.Nano())/1e9)
	}
	var limit unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_NOFILE, &limit) == nil {
		p.addOne("process_max_fds", gauge, "The limit on open descriptors.", float64(limit.Cur))
	}
	if unix.Getrlimit(unix.RLIMIT_AS, &limit) == nil {
		p.addOne("process_virtual_memory_max_bytes", gauge, "The limit on address space.", float64(limit.Cur))
	}
	if open, err := os.ReadDir("/dev/fd"); err == nil {
		p.addOne("process_open_fds", gauge, "Open descriptors.", float64(len(open)))
	}
	statm, _ := os.ReadFile("/proc/self/statm")
	if pages := strings.Fields(string(statm)); len(pages) >= 2 {
		pageSize := float64(os.Getpagesize())
		p.addOne("process_virtual_memory_bytes", gauge, "Address space in use.", number(pages[0])*pageSize)
		p.addOne("process_resident_memory_bytes", gauge, "Resident memory, the cache's included.", number(pages[1])*pageSize)
	}
	netstat, _ := os.ReadFile("/proc/self/net/netstat")
	if in, ok := ipCounter(string(netstat), "InOctets"); ok {
		p.addOne("process_network_receive_bytes_total", counter, "Bytes received over IPv4 in this network namespace.", in)
	}
	if out, ok := ipCounter(string(netstat), "OutOctets"); ok {
		p.addOne("process_network_transmit_bytes_total", counter, "Bytes sent over IPv4 in this network namespace.", out)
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
