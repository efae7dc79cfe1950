// Package compat holds the real server to memcached's behaviour, from outside.
package compat

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/warmcached/warmcached/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

const versionLine = "VERSION 1.6.45\r\n"

// serve starts a server, and connects to it.
func serve(t *testing.T, args ...string) (*harness.Node, *harness.Client) {
	t.Helper()
	node := harness.NewNode(t, append([]string{"-t", "2", "-m", "16"}, args...)...)
	node.Start()
	return node, node.Dial()
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func writeFile(t *testing.T, path, contents string) string {
	t.Helper()
	check(t, os.WriteFile(path, []byte(contents), 0o600))
	return path
}

func tempFile(t *testing.T, contents string) string {
	t.Helper()
	return writeFile(t, filepath.Join(t.TempDir(), "file"), contents)
}

func setRequest(key, value string) string {
	return "set " + key + " 0 0 " + strconv.Itoa(len(value)) + "\r\n" + value + "\r\n"
}

func valueAnswer(key, value string) string {
	return "VALUE " + key + " 0 " + strconv.Itoa(len(value)) + "\r\n" + value + "\r\n"
}

func set(c *harness.Client, key, value string) { c.Expect(setRequest(key, value), "STORED\r\n") }

func expectValue(c *harness.Client, key, value string) {
	c.Expect("get "+key+"\r\n", valueAnswer(key, value)+"END\r\n")
}

// fill stores the keys prefix0 to prefix<count-1>, in one pipeline.
func fill(c *harness.Client, prefix string, count, size int) {
	var requests strings.Builder
	tail := " 0 0 " + strconv.Itoa(size) + " noreply\r\n" + strings.Repeat("v", size) + "\r\n"
	for i := range count {
		requests.WriteString("set " + prefix + strconv.Itoa(i) + tail)
	}
	c.Expect(requests.String()+"mn\r\n", "MN\r\n")
}

// linesUntil sends a request, and returns the lines of its answer before the last.
func linesUntil(c *harness.Client, request, last string) (lines []string) {
	c.Send(request)
	for line := c.Line(); line != last; line = c.Line() {
		lines = append(lines, line)
	}
	return lines
}

// expectClosed fails unless the server closes the connection with nothing more to say.
func expectClosed(t *testing.T, c *harness.Client) {
	t.Helper()
	check(t, c.Conn.SetDeadline(time.Now().Add(harness.Patience)))
	if rest, err := io.ReadAll(c.Reader); len(rest) > 0 || err != nil && !errors.Is(err, syscall.ECONNRESET) {
		t.Fatalf("got %.200q (%v), want a closed connection", rest, err)
	}
}

// expectStats takes names and values in turn.
func expectStats(t *testing.T, stats map[string]string, pairs ...string) {
	t.Helper()
	for i := 0; i < len(pairs); i += 2 {
		if got := stats[pairs[i]]; got != pairs[i+1] {
			t.Errorf("stat %s is %q, want %q", pairs[i], got, pairs[i+1])
		}
	}
}

// expectRefusal fails unless a server started so ends with an error that has the text.
func expectRefusal(t *testing.T, node *harness.Node, text string, args ...string) {
	t.Helper()
	if p := node.Spawn(args...); p.Wait() == 0 || !strings.Contains(p.Output(), text) {
		t.Errorf("%q was not refused with %q:\n%s", args, text, p.Output())
	}
}
