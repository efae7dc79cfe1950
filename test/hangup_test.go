package test

import (
	"fmt"
	"net"
	"path/filepath"
	"strings"
	"testing"

	"github.com/warmcached/warmcached/test/harness"
)

func TestCommandsOfAClientThatHasLeftAreRun(t *testing.T) {
	for _, transport := range []string{"unix", "tcp", "tls"} {
		t.Run(transport, func(t *testing.T) {
			node, _ := onFlash(t, 64, "-o", eager)
			dial := node.Dial
			switch path := filepath.Join(harness.Dir(t), "socket"); transport {
			case "unix":
				node.Args = append(node.Args, "-s", path)
				dial = func() *harness.Client { return harness.Dial(t, "unix", path) }
			case "tls":
				dial = withTLS(t, node)
			}
			node.Spawn().WaitFor("listening")
			c, some := dial(), items{"large", 6, 100_000}
			some.store(c)
			awaitStat(t, c, "extstore_objects_used", int64(some.count))
			for i, wait := range []string{"append %s 0 0 1 noreply\r\nx\r\n", "get %s\r\n", "get %[1]s %[1]s\r\n", "mg %s v\r\n", "stats\r\nmn %s\r\n", "lru_crawler metadump all\r\nmn %s\r\n"} {
				store(c, "key", "old")
				brief := dial()
				if tcp, ok := brief.Conn.(*net.TCPConn); ok {
					must(t, tcp.SetLinger(0)) // It resets the connection.
				}
				brief.Send(strings.Repeat(fmt.Sprintf(wait, some.key(i)), 3) + "delete key noreply\r\n")
				must(t, brief.Conn.Close())
				awaitStat(t, c, "delete_hits", int64(i+1))
			}
			harness.Eventually(t, "the others are closed", func() bool { return c.Stat("curr_connections") == 1 })
		})
	}
}
