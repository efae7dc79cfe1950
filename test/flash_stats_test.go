package test

import (
	"os"
	"strings"
	"testing"
)

func TestStatsCountTheItemsOnFlash(t *testing.T) {
	node, _ := onFlash(t, 8)
	some := items{"a-key-too-long-for-the-first-class", 40, 5000}
	_, c := spilled(t, node, some)
	if classes := c.Stats("items"); classes["items:1:number"] != "40" {
		t.Errorf("stats items gives %v", classes)
	}
	c.Send("stats cachedump 1 0\r\n")
	listed := 0
	for line := c.Line(); strings.HasPrefix(line, "ITEM "); line = c.Line() {
		if strings.Contains(line, " [5000 b; ") {
			listed++
		}
	}
	if listed != some.count {
		t.Errorf("cachedump lists %d items", listed)
	}

	some.expectAll(t, c)
	reads := c.Stat("get_extstore")
	c.Expect("stats reset\r\n", "RESET\r\n")
	if after := c.Stat("get_extstore"); reads != int64(some.count) || after != 0 {
		t.Errorf("get_extstore is %d, and %d after a reset", reads, after)
	}
}

func TestFlashPageListsEveryFlashMetric(t *testing.T) {
	node, _ := onFlash(t, 8)
	metrics := withMetrics(t, node)
	node.Start()
	page, err := os.ReadFile("../docs/metrics.md")
	if err != nil {
		t.Fatal(err)
	}
	found := 0
	for name := range metrics.scrape(t) {
		for _, prefix := range []string{"memcached_extstore_", "warmcached_flash_"} {
			rest, ok := strings.CutPrefix(name, prefix)
			if ok {
				found++
			}
			if ok && !strings.Contains(string(page), "`"+rest+"`") {
				t.Errorf("%s is missing", name)
			}
		}
	}
	if found == 0 {
		t.Error("the server has no flash metrics")
	}
}
