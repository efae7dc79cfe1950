// Package test holds the server's promises against the real binary. The variable
// WARMCACHED_EVENT_LOOP chooses the loop, and the build tag soak the long versions.
package test

import (
	"bufio"
	"fmt"
	"hash/crc32"
	"io"
	"iter"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/recovery"
	"github.com/warmcached/warmcached/test/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

const (
	megabyte = 1 << 20
	nobody   = 65534
)

// scaled cuts a number of rounds for -short, which the slow race detector needs.
func scaled(rounds int) int {
	if testing.Short() {
		return rounds / 5
	}
	return rounds
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// pattern returns n bytes that differ for each seed, and show a shift or a splice.
func pattern(seed string, n int) string {
	unit := patternUnit(seed)
	return strings.Repeat(unit, n/len(unit)+1)[:n]
}

func patternUnit(seed string) string {
	return "<" + seed + ":" + strconv.FormatUint(1<<32|uint64(crc32.ChecksumIEEE([]byte(seed))), 16) + ">"
}

// patternPieces yields a pattern without ever holding more than a few kilobytes of it.
func patternPieces(seed string, n int) iter.Seq[string] {
	return func(yield func(string) bool) {
		unit := patternUnit(seed)
		piece := strings.Repeat(unit, min(n, 2048)/len(unit)+1)
		for left := n; left > 0 && yield(piece[:min(left, len(piece))]); {
			left -= len(piece)
		}
	}
}

func setRequest(key, value string) string {
	return fmt.Sprintf("set %s 0 0 %d\r\n%s\r\n", key, len(value), value)
}

func hit(key, value string) string {
	return fmt.Sprintf("VALUE %s 0 %d\r\n%s\r\n", key, len(value), value)
}

func store(c *harness.Client, key, value string) { c.Expect(setRequest(key, value), "STORED\r\n") }

func expectValue(c *harness.Client, key, value string) {
	c.Expect("get "+key+"\r\n", hit(key, value)+"END\r\n")
}

func expectMiss(c *harness.Client, key string) { c.Expect("get "+key+"\r\n", "END\r\n") }

// items is a numbered run of keys with values of one size.
type items struct {
	prefix      string
	count, size int
}

func (s items) key(i int) string { return fmt.Sprintf("%s%06d", s.prefix, i) }

func (s items) store(c *harness.Client) {
	c.Send("") // It sets the deadline.
	out := bufio.NewWriterSize(c.Conn, 64<<10)
	for i := range s.count {
		key := s.key(i)
		fmt.Fprintf(out, "ms %s %d q\r\n", key, s.size)
		for piece := range patternPieces(key, s.size) {
			_, _ = out.WriteString(piece) // After an error the "mn" below fails too.
		}
		_, _ = out.WriteString("\r\n")
	}
	_ = out.Flush()
	c.Expect("mn\r\n", "MN\r\n")
}

// present reads the items, checks their values, and returns how many there are.
func (s items) present(t testing.TB, c *harness.Client) (n int) {
	t.Helper()
	var request strings.Builder
	request.Grow(s.count*(len(s.key(0))+1) + len("get\r\n"))
	request.WriteString("get")
	for i := range s.count {
		request.WriteString(" " + s.key(i))
	}
	request.WriteString("\r\n")
	c.Send(request.String())
	for line := c.Line(); line != "END"; line = c.Line() {
		for piece := range patternPieces(strings.Fields(line)[1], s.size) {
			if got, err := c.Reader.Peek(len(piece)); string(got) != piece {
				t.Fatalf("wrong value after %q (%v)", line, err)
			}
			_, _ = c.Reader.Discard(len(piece)) // It is in the buffer.
		}
		if c.Line() != "" {
			t.Fatalf("the value after %q is too long", line)
		}
		n++
	}
	return n
}

func (s items) expectAll(t testing.TB, c *harness.Client) {
	t.Helper()
	if n := s.present(t, c); n != s.count {
		t.Fatalf("%d of %d items %q are there", n, s.count, s.prefix)
	}
}

var someItems = items{"some", 500, 100}

// seeded returns a node whose server has stored someItems.
func seeded(t *testing.T, args ...string) (*harness.Node, *harness.Process) {
	node := harness.NewNode(t, args...)
	server := node.Start()
	someItems.store(node.Dial())
	return node, server
}

func stopCleanly(t testing.TB, server *harness.Process) {
	t.Helper()
	if status := server.Stop(syscall.SIGTERM); status != 0 {
		t.Fatalf("exit status %d:\n%s", status, server.Output())
	}
}

// validate runs the validator on a file that no server has.
func validate(t testing.TB, path string) recovery.Report {
	t.Helper()
	file, err := mmapstore.Open(path, mmapstore.Options{ReadOnly: true, LockWait: harness.Patience})
	must(t, err)
	report, err := recovery.Check(file, recovery.Options{OnFault: func(f recovery.Fault) {
		if f.Damage {
			t.Errorf("damage: %+v", f)
		}
	}})
	must(t, err)
	must(t, file.Abandon())
	return report
}

// expectStart holds both the log and the stats to an account of the start.
func expectStart(t *testing.T, node *harness.Node, server *harness.Process, kind, reason string, items int) {
	t.Helper()
	stats := node.Dial().Stats("")
	got := fmt.Sprint(stats["start_kind"], " ", stats["start_reason"], " ", stats["start_items"])
	if want := fmt.Sprint(kind, " ", reason, " ", items); got != want {
		t.Errorf("the stats say %q, want %q", got, want)
	}
	server.WaitFor(fmt.Sprintf("start=%s reason=%s ", kind, reason))
	server.WaitFor(fmt.Sprintf(" items=%d downtime_seconds=%s ", items, stats["start_downtime"]))
}

// expectRefusal runs a server that must fail with one line that has the given words. First
// --check-config must foresee that.
func expectRefusal(t *testing.T, cmd *exec.Cmd, words ...string) {
	t.Helper()
	expectFailure(t, withCheckConfig(cmd), words...)
	expectFailure(t, cmd, words...)
}

// expectFailure is the second half of expectRefusal. It is for a second server on a file, which
// --check-config takes for a reload, and for what fails only in the takeover itself.
func expectFailure(t *testing.T, cmd *exec.Cmd, words ...string) {
	t.Helper()
	p := harness.Spawn(t, cmd)
	harness.Eventually(t, "it is refused", func() bool { return p.Exited() || strings.Contains(p.Output(), " start=") })
	if !p.Exited() {
		t.Fatalf("it was not refused:\n%s", p.Output())
	}
	if status := p.Wait(); status <= 0 || strings.Count(p.Output(), "\n") != 1 {
		t.Errorf("want one line and a failure, got status %d and:\n%s", status, p.Output())
	}
	for _, word := range words {
		if !strings.Contains(p.Output(), word) {
			t.Errorf("%q does not say %q", p.Output(), word)
		}
	}
}

func readFile(t testing.TB, path string) string {
	t.Helper()
	contents, err := os.ReadFile(path)
	must(t, err)
	return string(contents)
}

// expectUnchanged fails if the file's bytes differ after the action.
func expectUnchanged(t *testing.T, path string, action func()) {
	t.Helper()
	digest := func() [2]int64 {
		file, err := os.Open(path)
		must(t, err)
		defer file.Close()
		sum := crc32.NewIEEE()
		length, err := io.Copy(sum, file)
		must(t, err)
		return [2]int64{length, int64(sum.Sum32())}
	}
	before := digest()
	action()
	if digest() != before {
		t.Errorf("%s has changed", path)
	}
}

func needRoot(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("only root can act as another user")
	}
}

// viaShell has a script run first, in the process that becomes the command.
func viaShell(cmd *exec.Cmd, script string) *exec.Cmd {
	shell := exec.Command("sh", append([]string{"-c", script + ` && exec "$@"`, "sh"}, cmd.Args...)...)
	shell.Env = cmd.Env
	return shell
}

func startCommand(t *testing.T, cmd *exec.Cmd) *harness.Process {
	t.Helper()
	p := harness.Spawn(t, cmd)
	p.WaitFor("listening")
	return p
}

// awaitStat waits until a stat reaches a floor.
func awaitStat(t testing.TB, c *harness.Client, name string, floor int64) {
	t.Helper()
	harness.Eventually(t, fmt.Sprint(name, " reaches ", floor), func() bool { return c.Stat(name) >= floor })
}

// awaitClock waits until the server's clock has moved on by so many seconds.
func awaitClock(t testing.TB, c *harness.Client, seconds int64) {
	t.Helper()
	start := c.Stat("time")
	sleepUntil(start + seconds)
	awaitStat(t, c, "time", start+seconds)
}

func sleepUntil(unix int64) { time.Sleep(time.Until(time.Unix(unix, 0))) }
