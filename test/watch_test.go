package test

import (
	"fmt"
	"regexp"
	"testing"

	"github.com/warmcached/warmcached/test/harness"
)

func TestWatchSysevents(t *testing.T) {
	t.Parallel()
	node := harness.NewNode(t)
	node.Start()
	c, watcher := node.Dial(), node.Dial()
	watcher.Expect("watch sysevents\r\n", "OK\r\n")
	for ttl := 1; ttl < 30; ttl++ { // One expires each second, however late the watch begins.
		c.Expect(fmt.Sprintf("set key%d 0 %[1]d 1\r\nx\r\n", ttl), "STORED\r\n")
	}
	if line := watcher.Line(); !regexp.MustCompile(` type=lru_crawler examined=[1-9]\d* reclaimed=\d`).MatchString(line) {
		t.Errorf("got %q", line)
	}
}
