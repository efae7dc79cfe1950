package test

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/warmcached/warmcached/test/harness"
)

// endpoint is the address of a node's metrics.
type endpoint string

func withMetrics(t *testing.T, node *harness.Node) endpoint {
	addr := fmt.Sprint("127.0.0.1:", harness.FreePort(t))
	node.Args = append(node.Args, "--metrics", addr)
	return endpoint(addr)
}

// get uses a new connection, as a health probe does.
func (e endpoint) get(path string) (status int, body string, err error) {
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: harness.Patience}
	response, err := client.Get("http://" + string(e) + path)
	if err != nil {
		return 0, "", err
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	return response.StatusCode, string(text), err
}

func (e endpoint) scrape(t *testing.T) map[string]float64 {
	t.Helper()
	status, body, err := e.get("/metrics")
	if err != nil || status != http.StatusOK {
		t.Fatalf("/metrics: %d, %v: %s", status, err, body)
	}
	series := make(map[string]float64)
	for line := range strings.Lines(body) {
		if line[0] != '#' {
			i := strings.LastIndexByte(line, ' ')
			series[line[:i]], err = strconv.ParseFloat(strings.TrimSpace(line[i:]), 64)
			must(t, err)
		}
	}
	return series
}

func (e endpoint) expect(t *testing.T, want map[string]float64) {
	t.Helper()
	series := e.scrape(t)
	for name, value := range want {
		if got, ok := series[name]; !ok || got != value {
			t.Errorf("%s is %v (present: %v), want %v", name, got, ok, value)
		}
	}
}

func TestMetricsHaveTheExportersNames(t *testing.T) {
	t.Parallel()
	node := harness.NewNode(t, "-m", "32", "-c", "77")
	metrics := withMetrics(t, node)
	node.Start()
	c := node.Dial()
	store(c, "a", "1")
	store(c, "b", "2")
	expectValue(c, "a", "1")
	expectMiss(c, "c")
	c.Expect("incr a 1\r\ndelete b\r\ncas a 0 0 1 1\r\nx\r\n", "2\r\nDELETED\r\nEXISTS\r\n")
	metrics.expect(t, map[string]float64{
		`memcached_up`:                                            1,
		`memcached_current_items`:                                 1,
		`memcached_current_connections`:                           1,
		`memcached_max_connections`:                               77,
		`memcached_limit_bytes`:                                   32 * megabyte,
		`memcached_items_evicted_total`:                           0,
		`memcached_slab_current_items{slab="1"}`:                  1,
		`memcached_commands_total{command="set",status="hit"}`:    2,
		`memcached_commands_total{command="get",status="hit"}`:    1,
		`memcached_commands_total{command="get",status="miss"}`:   1,
		`memcached_commands_total{command="incr",status="hit"}`:   1,
		`memcached_commands_total{command="delete",status="hit"}`: 1,
		`memcached_commands_total{command="cas",status="badval"}`: 1,
		`warmcached_start_info{kind="new",reason="no_cache"}`:     1,
		`warmcached_start_downtime_seconds`:                       0,
		`memcached_get_expired_total`:                             0,
		`memcached_get_flushed_total`:                             0,
		`memcached_items_evicted_active_total`:                    0,
		`memcached_items_evicted_unfetched_total`:                 0,
		`memcached_items_expired_unfetched_total`:                 0,
		`memcached_slabs_moved_total`:                             0,
		`go_gc_gogc_percent`:                                      100,
		`warmcached_items_dropped_total`:                          0,
	})
	series := metrics.scrape(t)
	for _, name := range []string{"go_goroutines", "go_memstats_heap_inuse_bytes", "process_open_fds", "process_cpu_seconds_total", "process_start_time_seconds"} {
		if series[name] <= 0 {
			t.Errorf("%s is %v", name, series[name])
		}
	}
}

func TestProbesNeverFailAcrossTakeovers(t *testing.T) {
	t.Parallel()
	node := harness.NewNode(t)
	metrics := withMetrics(t, node)
	server := node.Start()
	someItems.store(node.Dial())
	var probes sync.WaitGroup
	var done atomic.Bool
	stop := func() { done.Store(true); probes.Wait() }
	defer stop()
	for _, path := range []string{"/healthz", "/readyz", "/metrics"} {
		probes.Go(func() {
			for !done.Load() {
				if status, body, err := metrics.get(path); err != nil || status != http.StatusOK {
					t.Errorf("%s: %d %.200q, %v", path, status, body, err)
					return
				}
			}
		})
	}
	for range 10 {
		server = takeOver(t, node, server)
	}
	stop()
	metrics.expect(t, map[string]float64{
		`warmcached_start_info{kind="warm",reason="takeover"}`: 1,
		`warmcached_start_items`:                               float64(someItems.count),
	})
}

func TestFullServerIsHealthyButNotReady(t *testing.T) {
	t.Parallel()
	node := harness.NewNode(t, "-c", "1", "-o", "no_maxconns_fast")
	metrics := withMetrics(t, node)
	node.Start()
	await := func(path string, want int) {
		harness.Eventually(t, fmt.Sprint(path, " says ", want), func() bool {
			status, _, _ := metrics.get(path)
			return status == want
		})
	}
	c := node.Dial()
	await("/readyz", http.StatusServiceUnavailable)
	await("/healthz", http.StatusOK)
	must(t, c.Conn.Close())
	await("/readyz", http.StatusOK)
}

func TestJSONLog(t *testing.T) {
	t.Parallel()
	node, old := seeded(t, "--log-format", "json", "-v")
	server := takeOver(t, node, old)
	stopCleanly(t, server)
	var starts []string
	for line := range strings.Lines(old.Output() + server.Output()) {
		var record struct {
			Time, Level, Msg, Start string
			Items                   int
		}
		if err := json.Unmarshal([]byte(line), &record); err != nil || record.Time == "" || record.Level == "" || record.Msg == "" {
			t.Errorf("%q is not a record: %v", line, err)
		}
		if record.Start != "" {
			starts = append(starts, fmt.Sprint(record.Start, " ", record.Items))
		}
	}
	if got := strings.Join(starts, ", "); got != "new 0, warm 500" {
		t.Errorf("the starts logged are %q", got)
	}
}
