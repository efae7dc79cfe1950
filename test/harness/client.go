package harness

import (
	"bufio"
	"net"
	"strconv"
	"strings"
	"testing"
	"time"
)

// pieceSize bounds the copies of long requests and answers. Page faults on new memory would
// otherwise take a third of the tests' time.
const pieceSize = 64 << 10

// Client is a connection that fails its test on any error.
type Client struct {
	t      testing.TB
	Conn   net.Conn
	Reader *bufio.Reader
}

// Dial connects to the node.
func (n *Node) Dial() *Client { return Dial(n.t, "tcp", n.Addr()) }

// Dial connects to an address.
func Dial(t testing.TB, network, address string) *Client {
	t.Helper()
	conn, err := net.DialTimeout(network, address, Patience)
	if err != nil {
		t.Fatal(err)
	}
	return Wrap(t, conn)
}

// Wrap makes a client of a connection, which is closed when the test ends.
func Wrap(t testing.TB, conn net.Conn) *Client {
	t.Cleanup(func() { _ = conn.Close() })
	return &Client{t, conn, bufio.NewReader(conn)}
}

func (c *Client) check(err error) {
	c.t.Helper()
	if err != nil {
		c.t.Fatal(err)
	}
}

// Send writes bytes as they are.
func (c *Client) Send(request string) {
	c.t.Helper()
	c.check(c.Conn.SetDeadline(time.Now().Add(Patience)))
	for piece := make([]byte, min(len(request), pieceSize)); request != ""; {
		n, err := c.Conn.Write(piece[:copy(piece, request)])
		c.check(err)
		request = request[n:]
	}
}

// Line reads a line, and returns it without its end.
func (c *Client) Line() string {
	c.t.Helper()
	c.check(c.Conn.SetDeadline(time.Now().Add(Patience)))
	line, err := c.Reader.ReadString('\n')
	c.check(err)
	return strings.TrimRight(line, "\r\n")
}

// Expect sends a request, and fails unless the answer is exactly as given.
func (c *Client) Expect(request, answer string) {
	c.t.Helper()
	c.Send(request)
	piece := make([]byte, min(len(answer), pieceSize))
	for at := 0; at < len(answer); {
		n, err := c.Reader.Read(piece[:min(len(piece), len(answer)-at)])
		if err != nil || string(piece[:n]) != answer[at:at+n] {
			c.t.Fatalf("%.200q was answered, from byte %d on, with %.200q (%v), want %.200q", request, at, piece[:n], err, answer[at:])
		}
		at += n
	}
}

// Stats returns a group of stats, or the general ones for "".
func (c *Client) Stats(group string) map[string]string {
	c.t.Helper()
	c.Send("stats " + group + "\r\n")
	stats := make(map[string]string)
	for line := c.Line(); line != "END"; line = c.Line() {
		words := strings.SplitN(line, " ", 3)
		if len(words) != 3 || words[0] != "STAT" {
			c.t.Fatalf("stats %s: unexpected line %q", group, line)
		}
		stats[words[1]] = words[2]
	}
	return stats
}

// Stat returns a general stat that is a number.
func (c *Client) Stat(name string) int64 {
	c.t.Helper()
	n, err := strconv.ParseInt(c.Stats("")[name], 10, 64)
	c.check(err)
	return n
}
