package test

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/warmcached/warmcached/protocol"
	"github.com/warmcached/warmcached/test/harness"
)

// expectClosed reads a connection to its end, and returns what came.
func expectClosed(t *testing.T, c *harness.Client) string {
	t.Helper()
	_ = c.Conn.SetDeadline(time.Now().Add(harness.Patience))
	rest, err := io.ReadAll(c.Reader)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("the connection is still open after %.100q", rest)
	}
	return string(rest)
}

func TestGetOfAHundredThousandLongKeys(t *testing.T) {
	t.Parallel()
	node := harness.NewNode(t)
	node.Start()
	c := node.Dial()
	all := items{strings.Repeat("k", protocol.MaxKeyLength-6), 100_000, 10}
	stored := all
	stored.count = 20_000
	stored.store(c)
	if all.present(t, c) != stored.count {
		t.Error("keys are missing")
	}
}

func TestRequestsPastTheLimitsAreRefused(t *testing.T) {
	t.Parallel()
	node := harness.NewNode(t)
	node.Start()
	c := node.Dial()
	padded := func(length int) string { return "mn" + strings.Repeat(" ", length-4) + "\r\n" }
	c.Expect(padded(protocol.MaxLine), "MN\r\n")
	c.Expect("get"+strings.Repeat(" k", protocol.MaxGetKeys)+"\r\n", "END\r\n")
	c.Expect("get"+strings.Repeat(" k", protocol.MaxGetKeys+1)+"\r\n", "CLIENT_ERROR too many keys in one request\r\n")
	c.Expect("get "+strings.Repeat("k", protocol.MaxKeyLength+1)+"\r\n", "CLIENT_ERROR bad command line format\r\n")
	c.Expect(setRequest("k", pattern("k", megabyte+1)), "SERVER_ERROR object too large for cache\r\n")
	store(c, "k", pattern("k", megabyte))

	// None of these ends, so the refusal cannot have waited for the end.
	for _, request := range []string{strings.Repeat("x", protocol.MaxLine+1), "get" + strings.Repeat(" key", protocol.MaxGetLine/4)} {
		c := node.Dial()
		c.Expect(request, "CLIENT_ERROR line too long\r\n")
		expectClosed(t, c)
	}
	node.Dial().Expect("set k 0 0 2000000000\r\n", "SERVER_ERROR object too large for cache\r\n")
}

func TestBuffersAreLimited(t *testing.T) {
	t.Parallel()
	node := harness.NewNode(t, "-o", "read_buf_mem_limit=6")
	node.Start()
	c, greedy := node.Dial(), node.Dial()
	greedy.Expect("get"+strings.Repeat(" key", 2*megabyte), "SERVER_ERROR out of memory reading request\r\n")
	expectClosed(t, greedy)

	// One that stops within the limit goes once it is in the way.
	stalled := node.Dial()
	free := func() bool { return c.Stat("read_buf_bytes") < megabyte/2 }
	harness.Eventually(t, "the buffer is free", free)
	stalled.Send("get" + strings.Repeat(" key", 5*megabyte/8))
	expectClosed(t, stalled)
	awaitStat(t, c, "stall_kicks", 1)
	harness.Eventually(t, "the buffer is free again", free)
	c.Expect("get"+strings.Repeat(" key", 5*megabyte/8)+"\r\n", "END\r\n")
}

// deaf returns a client that takes in little unless it reads.
func deaf(t *testing.T, node *harness.Node) *harness.Client {
	c := node.Dial()
	must(t, c.Conn.(*net.TCPConn).SetReadBuffer(64<<10))
	return c
}

func TestStalledClientsCannotPinTheCache(t *testing.T) {
	t.Parallel()
	const size = 32 * megabyte
	large, half := items{"large", 24, megabyte}, pattern("half", megabyte*3/4)
	for name, request := range map[string]func(i int) string{
		"never reading":   func(i int) string { return strings.Repeat("get "+large.key(i%large.count)+"\r\n", 50) },
		"halfway through": func(i int) string { return fmt.Sprintf("set half%d 0 0 %d\r\n", i, megabyte) + half },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			node := harness.NewNode(t, "-m", fmt.Sprint(size/megabyte))
			server := node.Start()
			c := node.Dial()
			large.store(c)
			for i := range 48 {
				// The server may have closed it already.
				_, _ = io.WriteString(deaf(t, node).Conn, request(i))
				store(c, "small", fmt.Sprint(i))
			}
			harness.Eventually(t, "the stalled clients are out of the way", func() bool {
				if pinned, buffered := c.Stat("pinned_bytes"), c.Stat("read_buf_bytes"); pinned > size/2+2*megabyte || buffered > 48*(128<<10)+megabyte {
					t.Fatalf("%d bytes are pinned, and %d buffered", pinned, buffered)
				}
				return c.Stat("stall_kicks") > 0 && c.Stat("pinned_bytes") <= size/4
			})
			store(c, "after", pattern("after", megabyte))
			expectValue(c, "after", pattern("after", megabyte))
			stopCleanly(t, server)
			if report := validate(t, node.File); report.Leftovers > 0 {
				t.Errorf("chunks have leaked: %+v", report)
			}
		})
	}
}

func TestDeclaredLengthsEvictNothing(t *testing.T) {
	t.Parallel()
	node, _ := seeded(t, "-I", "32m")
	kept := items{"kept", 300, 100_000}
	c := node.Dial()
	kept.store(c)
	for i := range 50 {
		node.Dial().Send(fmt.Sprintf("set declared%d 0 0 %d\r\nx", i, 32*megabyte))
		node.Dial().Expect("set huge 0 0 2000000000\r\nx", "SERVER_ERROR object too large for cache\r\n")
	}
	awaitStat(t, c, "pinned_bytes", 50*64<<10)
	kept.expectAll(t, c)
	if c.Stat("read_buf_bytes") > 4*megabyte {
		t.Errorf("%d bytes are buffered", c.Stat("read_buf_bytes"))
	}
}

func TestFloodStarvesNobody(t *testing.T) {
	t.Parallel()
	node, _ := seeded(t, "-t", "1")
	flood, c := node.Dial(), node.Dial()
	go func() {
		for burst := []byte(strings.Repeat("mg missing q\r\n", 10_000)); ; {
			if _, err := flood.Conn.Write(burst); err != nil {
				return
			}
		}
	}()
	awaitStat(t, c, "conn_yields", 10)
	someItems.expectAll(t, c)
	someItems.expectAll(t, node.Dial())
}

func TestConnectionLimitRefuses(t *testing.T) {
	t.Parallel()
	node := harness.NewNode(t, "-c", "2")
	node.Start()
	first, second := node.Dial(), node.Dial()
	if said := expectClosed(t, node.Dial()); said != "ERROR Too many open connections\r\n" || first.Stat("rejected_connections") != 1 {
		t.Errorf("the third was told %q", said)
	}
	second.Expect("mn\r\nquit\r\n", "MN\r\n")
	harness.Eventually(t, "there is room", func() bool { return first.Stat("curr_connections") == 1 })
	store(node.Dial(), "key", "value")
}

func TestConnectionLimitQueuesOnEveryListener(t *testing.T) {
	t.Parallel()
	node := harness.NewNode(t, "-c", "2", "-o", "no_maxconns_fast")
	other := fmt.Sprint("127.0.0.1:", harness.FreePort(t))
	node.Start("-l", node.Addr()+","+other)
	first, second := node.Dial(), node.Dial()
	second.Expect("mn\r\n", "MN\r\n")
	third := harness.Dial(t, "tcp", other)
	third.Send(setRequest("key", "value"))
	awaitClock(t, first, 1)
	expectMiss(first, "key")
	must(t, second.Conn.Close())
	third.Expect("", "STORED\r\n")
}

func TestIdleTimeout(t *testing.T) {
	t.Parallel()
	node := harness.NewNode(t, "-o", "idle_timeout=3")
	node.Start()
	busy, watcher := node.Dial(), node.Dial()
	watcher.Expect("watch mutations\r\n", "OK\r\n")
	silent, halfway := node.Dial(), node.Dial()
	halfway.Send("set key 0 0 10\r\nabc")
	harness.Eventually(t, "two are closed", func() bool {
		time.Sleep(50 * time.Millisecond)
		return busy.Stat("idle_kicks") >= 2
	})
	expectClosed(t, silent)
	expectClosed(t, halfway)
	store(busy, "seen", "x")
	if !strings.Contains(watcher.Line(), "key=seen") {
		t.Error("the watcher missed a store")
	}
}
