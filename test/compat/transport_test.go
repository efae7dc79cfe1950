package compat

import (
	"encoding/binary"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/warmcached/warmcached/test/harness"
)

func TestMemccapable(t *testing.T) {
	t.Parallel()
	if _, err := exec.LookPath("memccapable"); err != nil {
		t.Skip("memccapable is not installed: it comes with libmemcached-tools")
	}
	node, _ := serve(t)
	out, err := exec.Command("memccapable", "-h", "127.0.0.1", "-p", fmt.Sprint(node.Port), "-t", "30").CombinedOutput()
	if passed := strings.Count(string(out), "[pass]"); err != nil || passed != 54 {
		t.Errorf("%d of 54 passed (%v):\n%s", passed, err, out)
	}
}

// askUDP sends a request that claims to be one of count datagrams, and puts the answer together.
func askUDP(t *testing.T, c *harness.Client, id, count uint16, request string) (answer string) {
	t.Helper()
	c.Send(be64(uint64(id)<<48|uint64(count)<<16) + request)
	buffer, order := make([]byte, 2000), binary.BigEndian
	for i, total := uint16(0), uint16(1); i < total; i++ {
		n, err := c.Conn.Read(buffer)
		check(t, err)
		total = order.Uint16(buffer[4:])
		if n > 1400 || order.Uint16(buffer) != id || order.Uint16(buffer[2:]) != i {
			t.Fatalf("datagram %d of request %d has %d bytes and the frame %x", i, id, n, buffer[:8])
		}
		answer += string(buffer[8:n])
	}
	return answer
}

func TestUDP(t *testing.T) {
	t.Parallel()
	node := harness.NewNode(t, "-A")
	node.Start("-U", fmt.Sprint(node.Port))
	large := strings.Repeat("0123456", 5000)
	set(node.Dial(), "large", large)
	c := harness.Dial(t, "udp", node.Addr())
	c.Send("short")
	for id, step := range [][2]string{
		{setRequest("k", "v"), "STORED\r\n"},
		{"get k large\r\n", valueAnswer("k", "v") + valueAnswer("large", large) + "END\r\n"},
		{"mg k v\r\nmn\r\n", "VA 1\r\nv\r\nMN\r\n"},
		{"stats sizes\r\n", "STAT sizes_status disabled\r\nEND\r\n"},
		{packet{opcode: opNoop}.request(), "\x81\x0a" + strings.Repeat("\x00", 22)},
		{"version\r\nset cut 0 0 50000\r\nshort", versionLine},
		{"get cut\r\n", "END\r\n"},
		{"watch\r\n", "CLIENT_ERROR watch commands not allowed\r\n"},
		{"shutdown\r\n", "SERVER_ERROR: shutdown not enabled\r\n"},
	} {
		if got := askUDP(t, c, uint16(id), 1, step[0]); got != step[1] {
			t.Errorf("%q was answered with %.100q", step[0], got)
		}
	}
	if got := askUDP(t, c, 99, 2, "get k\r\n"); !strings.Contains(got, "multi-packet") {
		t.Errorf("half a request was answered with %q", got)
	}
}

func TestUnixSocket(t *testing.T) {
	t.Parallel()
	node, path := harness.NewNode(t), filepath.Join(harness.Dir(t), "socket")
	node.Start("-s", path, "-a", "660")
	info, err := os.Stat(path)
	check(t, err)
	if info.Mode().Perm() != 0o660 {
		t.Errorf("the socket has mode %v", info.Mode())
	}
	call(t, harness.Dial(t, "unix", path), setPacket("k", "v"), statusOK)
	expectValue(harness.Dial(t, "unix", path), "k", "v")
}

// TestRequestsSplitAtEveryByte waits until the server has read each byte before it
// sends the next.
func TestRequestsSplitAtEveryByte(t *testing.T) {
	t.Parallel()
	answerTo := func(opcode byte, extras, value string) string {
		return "\x81" + packet{opcode: opcode, extras: extras, value: value}.request()[1:]
	}
	for name, script := range map[string][2]string{
		"text": {
			"set a 0 0 3\r\n1\r\n\r\nset n 0 0 1 noreply\r\n7\r\nincr n 2\r\nget a x n\r\nbogus\r\nset a x 0 2\r\nmn\r\ndelete a\n",
			"STORED\r\n9\r\n" + valueAnswer("a", "1\r\n") + valueAnswer("n", "9") + "END\r\nERROR\r\n" + badFormat + "DELETED\r\n",
		},
		"meta": {"ms YQ== 2 b q\r\n41\r\nma a v\r\nmg a s v O1\r\nmd a\r\nmn\r\n", "VA 2\r\n42\r\nVA 2 s2 O1\r\n42\r\nHD\r\nMN\r\n"},
		"binary": {
			setPacket("a", "value").request() + packet{opcode: opGet, key: "a"}.request() + packet{opcode: opNoop}.request(),
			answerTo(opSet, "", "") + answerTo(opGet, be32(0), "value") + answerTo(opNoop, "", ""),
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			node, observer := serve(t, "-C")
			c, read := node.Dial(), observer.Stat("bytes_read")
			for i := range len(script[0]) {
				c.Send(script[0][i : i+1])
				read++
				harness.Eventually(t, "the byte is read", func() bool {
					read += int64(len("stats \r\n"))
					return observer.Stat("bytes_read") == read
				})
			}
			c.Expect("", script[1])
		})
	}
}

const badFormat = "CLIENT_ERROR bad command line format\r\n"

func TestMalformedRequestsLeaveTheConnectionUsable(t *testing.T) {
	t.Parallel()
	node, c := serve(t)
	set(c, "k", "kept")
	long, huge := strings.Repeat("k", 251), strings.Repeat("flush_all\r\n", 100_000)
	for request, answer := range map[string]string{
		"":                                       badFormat,
		"GET k":                                  "ERROR\r\n",
		"\x00\xff":                               "ERROR\r\n",
		"get":                                    badFormat,
		"get k " + long:                          badFormat,
		"gat x k":                                "CLIENT_ERROR invalid exptime argument\r\n",
		"set k 0 0":                              badFormat,
		"set k 0 0 -1":                           badFormat,
		"set k 0 0 4294967296":                   badFormat,
		"set k -1 0 9\r\nflush_all":              badFormat,
		"set " + long + " 0 0 9\r\nflush_all":    badFormat,
		"set k x 0 9 noreply\r\nflush_all":       "",
		"set k 0 0 1\r\nxyzmn":                   "CLIENT_ERROR bad data chunk\r\nMN\r\n",
		"set k 0 0 99998\r\n" + huge[:1e5] + " ": "CLIENT_ERROR bad data chunk\r\n" + badFormat,
		"cas k 0 0 1\r\nx":                       badFormat,
		"replace k 0 0 1100000\r\n" + huge:       "SERVER_ERROR object too large for cache\r\n",
		"incr k 1":                               "CLIENT_ERROR cannot increment or decrement non-numeric value\r\n",
		"incr k -1":                              "CLIENT_ERROR invalid numeric delta argument\r\n",
		"delete k 10":                            "CLIENT_ERROR bad command line format.  Usage: delete <key> [noreply]\r\n",
		"flush_all x":                            "CLIENT_ERROR invalid exptime argument\r\n",
		"mg k v v":                               "CLIENT_ERROR duplicate flag\r\n",
		"mg k Y q":                               "CLIENT_ERROR invalid flag\r\n",
		"md ! b":                                 "CLIENT_ERROR error decoding key\r\n",
		"ms k 9 Tx\r\nflush_all":                 "CLIENT_ERROR bad token in command line format\r\n",
		"stats bogus":                            "ERROR\r\n",
		"stats cachedump 1":                      "CLIENT_ERROR bad command line\r\n",
		"lru_crawler metadump 0":                 "BADCLASS invalid class id\r\n",
		"watch bogus":                            "ERROR\r\n",
	} {
		c.Expect(request+"\r\nget k\r\n", answer+valueAnswer("k", "kept")+"END\r\n")
	}
	c = node.Dial()
	call(t, c, packet{opcode: 0x7f, key: "k", value: huge}, statusUnknown)
	call(t, c, packet{opcode: opStat, key: "bogus"}, statusNotFound)
	call(t, c, packet{opcode: opGet, key: "k"}, statusOK)
}

func TestHTTPRequestIsNotRun(t *testing.T) {
	t.Parallel()
	node, c := serve(t)
	set(c, "k", "kept")
	browser := node.Dial()
	browser.Send("POST / HTTP/1.1\r\n\r\nflush_all\r\n")
	expectClosed(t, browser)
	expectValue(c, "k", "kept")
}

// A key in base64 is decoded into a buffer, which must stay the upload's own.
func TestUploadKeepsItsBase64Key(t *testing.T) {
	t.Parallel()
	node, c := serve(t, "-t", "1")
	other, half := node.Dial(), strings.Repeat("v", 100_000)
	other.Expect("mg Yg== b\r\n", "EN\r\n")
	c.Expect("get x y\r\n", "END\r\n")
	c.Send("ms YQ== 200000 b\r\n" + half)
	harness.Eventually(t, "the upload has begun", func() bool { return other.Stat("pinned_bytes") > 0 })
	other.Expect("mg Yg== b\r\n", "EN\r\n")
	c.Expect(half+"\r\nmg a s\r\nmg b\r\n", "HD\r\nHD s200000\r\nEN\r\n")
}
