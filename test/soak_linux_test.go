//go:build soak

package test

import (
	"flag"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/warmcached/warmcached/test/harness"
)

var soakTime = flag.Duration("soak-time", 10*time.Minute, "length of the mixed soak")

func TestIdleConnectionsCostLittleMemory(t *testing.T) {
	const count = 10_000
	node := harness.NewNode(t, "-m", "2", "-c", fmt.Sprint(count+10))
	server := node.Start()
	if strings.Contains(server.Output(), "ulimit") {
		t.Skip("the limit on open files is too low")
	}
	for range count {
		store(node.Dial(), "key", "value")
	}
	resident, limit := procStatus(t, server, "VmRSS")>>10, 50
	if node.Dial().Stats("")["event_loop"] == "goroutine" {
		limit += count * 8 >> 10 // A stack for each.
	}
	t.Logf("%d idle connections: %d MB resident in all", count, resident)
	if resident >= limit {
		t.Errorf("that is not under %d MB", limit)
	}
}

// visit is a round of short-lived clients, most of which leave in the middle of something.
func visit(t *testing.T, node *harness.Node, round int) {
	large := pattern("large", 400_000)
	for _, request := range []string{
		setRequest("large", large),
		setRequest("cut", large)[:200_000],
		strings.Repeat("get large\r\n", 20),
		"get" + strings.Repeat(" key", 50_000),
		"stats\r\nstats items\r\nstats conns\r\n",
		"lru_crawler metadump all\r\n",
		"watch fetchers mutations\r\n",
		strings.Repeat("x", 20_000),
		command{set, "cut", large}.packet()[:100_000],
		fmt.Sprintf("set brief%d 0 2 %d\r\n%s\r\n", round, len(large), large),
		setRequest(fmt.Sprint("filler", round), large[:round*997%len(large)]),
	} {
		conn, err := connect(node.Addr(), 0)
		must(t, err)
		_, err = conn.Write([]byte(request))
		must(t, err)
		time.Sleep(5 * time.Millisecond)
		must(t, conn.Close())
	}
}

func TestHeapAndDescriptorsStayFlat(t *testing.T) {
	t.Parallel()
	node := harness.NewNode(t)
	metrics := withMetrics(t, node)
	server := node.Start()
	c := node.Dial()
	store(c, "key", "value")
	idle := descriptors(t, server)
	load := newLoad(t, node, 6).allowEvictions()
	load.pause = 5 * time.Millisecond
	load.start()
	var heaps []float64
	for end := time.Now().Add(*soakTime); time.Now().Before(end) && !t.Failed(); time.Sleep(100 * time.Millisecond) {
		visit(t, node, len(heaps))
		heaps = append(heaps, metrics.scrape(t)["go_memstats_heap_alloc_bytes"]/megabyte)
	}
	load.stop()
	harness.Eventually(t, "all that the clients held is free", func() bool {
		return descriptors(t, server) <= idle && c.Stat("curr_connections") == 1 && c.Stat("pinned_bytes") == 0 && c.Stat("read_buf_bytes") <= 32<<10
	})
	// The least of many samples is near what survives a collection.
	fifth := len(heaps) / 5
	early, late := slices.Min(heaps[fifth:2*fifth]), slices.Min(heaps[4*fifth:])
	t.Logf("%d checked commands, %d connections, %d evictions; heap %.1f MB early and %.1f MB late; descriptors %d before and %d after",
		load.answered(), c.Stat("total_connections"), c.Stat("evictions"), early, late, idle, descriptors(t, server))
	if late > early+2 {
		t.Error("the heap has grown")
	}
	stopCleanly(t, server)
	if report := validate(t, node.File); report.Leftovers > 0 {
		t.Errorf("chunks have leaked: %+v", report)
	}
}
