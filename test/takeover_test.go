package test

import (
	"fmt"
	"maps"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/warmcached/warmcached/test/harness"
)

// takeOver replaces a server, which must then end by itself.
func takeOver(t testing.TB, node *harness.Node, old *harness.Process, args ...string) *harness.Process {
	t.Helper()
	next := node.Start(append(args, "--takeover")...)
	if status := old.Wait(); status != 0 {
		t.Fatalf("the old server ended with status %d:\n%s", status, old.Output())
	}
	return next
}

func TestTakeoversUnderLoad(t *testing.T) {
	t.Parallel()
	node, server := seeded(t)
	load := newLoad(t, node, 6)
	load.pause = time.Millisecond
	load.start()
	for range scaled(takeovers) {
		server = takeOver(t, node, server)
		load.advance(3)
	}
	load.stop()
	someItems.expectAll(t, node.Dial())
	stopCleanly(t, server)
	if report := validate(t, node.File); report.Leftovers > 0 {
		t.Errorf("chunks have leaked: %+v", report)
	}
	t.Logf("%d takeovers; %d answers checked", scaled(takeovers), load.answered())
}

// sendWhole returns once the server has read the bytes.
func sendWhole(t *testing.T, observer, c *harness.Client, request string) {
	t.Helper()
	const asking = int64(len("stats \r\n"))
	goal := observer.Stat("bytes_read") + int64(len(request))
	c.Send(request)
	harness.Eventually(t, "the server has read it", func() bool {
		goal += asking
		return observer.Stat("bytes_read") >= goal
	})
}

func TestTakeoverKeepsHalfReadRequests(t *testing.T) {
	t.Parallel()
	node, server := seeded(t)
	observer := node.Dial()
	large, binaryStored := pattern("large", 140_000), "\x81\x01"+string(make([]byte, 14))
	longGet := "get " + someItems.key(1) + strings.Repeat(" missing", 20_000) + " " + someItems.key(2) + "\r\n"
	exchanges := []struct{ request, answer string }{
		{setRequest("small", "value") + "get small\r\n", "STORED\r\n" + hit("small", "value") + "END\r\n"},
		{setRequest("text", large), "STORED\r\n"},
		{fmt.Sprintf("ms meta %d Oabc\r\n%s\r\n", len(large), large), "HD Oabc\r\n"},
		{command{set, "binary", large}.packet(), binaryStored},
		{command{set, "tiny", "value"}.packet(), binaryStored},
		{setRequest("skipped", pattern("skipped", 2*megabyte)) + "mn\r\n", "SERVER_ERROR object too large for cache\r\nMN\r\n"},
		{longGet, hit(someItems.key(1), pattern(someItems.key(1), 100)) + hit(someItems.key(2), pattern(someItems.key(2), 100)) + "END\r\n"},
	}
	clients := make([]*harness.Client, len(exchanges))
	for i := range clients {
		clients[i] = node.Dial()
	}
	cuts := func(n int) []int { return []int{0, 5, n / 3, n * 2 / 3, n - 1} }
	for step := range len(cuts(0)) - 1 {
		for i, e := range exchanges {
			at := cuts(len(e.request))
			sendWhole(t, observer, clients[i], e.request[at[step]:at[step+1]])
		}
		server = takeOverByV1(t, node, server)
	}
	for i, e := range exchanges {
		clients[i].Expect(e.request[len(e.request)-1:], e.answer)
	}
	for _, key := range []string{"text", "meta", "binary"} {
		expectValue(observer, key, large)
	}
}

func TestTakeoverKeepsUnsentAnswers(t *testing.T) {
	t.Parallel()
	node := harness.NewNode(t)
	server, observer := node.Start(), node.Dial()
	dumped := items{strings.Repeat("d", 240), 40_000, 1}
	dumped.store(observer)
	large, small := pattern("large", 700_000), pattern("small", 1000)
	store(observer, "large", large)
	store(observer, "small", small)
	// Each answer is more than the sockets can hold.
	exchanges := map[*harness.Client][2]string{
		deaf(t, node): {strings.Repeat("get large\r\n", 20), strings.Repeat(hit("large", large)+"END\r\n", 20)},
		deaf(t, node): {"gat 0" + strings.Repeat(" small", 10_000) + "\r\n", strings.Repeat(hit("small", small), 10_000) + "END\r\n"},
		deaf(t, node): {strings.Repeat("mg large v\r\n", 20) + "quit\r\n", strings.Repeat("VA 700000\r\n"+large+"\r\n", 20)},
	}
	for c, e := range exchanges {
		c.Send(e[0])
	}
	dump, watcher := deaf(t, node), node.Dial()
	dump.Send("lru_crawler mgdump all\r\n")
	watcher.Expect("watch deletions\r\n", "OK\r\n")
	for _, c := range append(slices.Collect(maps.Keys(exchanges)), dump) {
		_, err := c.Reader.Peek(1)
		must(t, err)
	}
	awaitStat(t, observer, "read_buf_bytes", 2*64<<10) // The small values and the dump.
	awaitStat(t, observer, "pinned_bytes", int64(len(large)))
	takeOver(t, node, takeOverByV1(t, node, server))

	for c, e := range exchanges {
		c.Expect("", e[1])
		if strings.HasSuffix(e[0], "quit\r\n") && expectClosed(t, c) != "" {
			t.Error("there is more after the quit")
		}
	}
	seen := make(map[string]int)
	for line := dump.Line(); line != "EN"; line = dump.Line() {
		seen[line]++
	}
	for i := range dumped.count {
		if n := seen["mg "+dumped.key(i)]; n != 1 {
			t.Fatalf("the dump has key %d %d times", i, n)
		}
	}
	observer.Expect("delete small\r\n", "DELETED\r\n")
	if !strings.Contains(watcher.Line(), "key=small") {
		t.Error("the watcher missed a deletion")
	}
}

func TestTakeoverKeepsLogins(t *testing.T) {
	t.Parallel()
	passwords := filepath.Join(t.TempDir(), "passwords")
	must(t, os.WriteFile(passwords, []byte("ann:secret\n"), 0o600))
	node := harness.NewNode(t, "-Y", passwords)
	server := node.Start()
	known, halfway, stranger, login := node.Dial(), node.Dial(), node.Dial(), setRequest("login", "ann secret")
	known.Expect(login, "STORED\r\n")
	store(known, "key", "value")
	sendWhole(t, known, halfway, login[:len(login)-5])
	takeOver(t, node, server)
	expectValue(known, "key", "value")
	halfway.Expect(login[len(login)-5:], "STORED\r\n")
	expectValue(halfway, "key", "value")
	stranger.Expect("get key\r\n", "CLIENT_ERROR unauthenticated\r\n")
}

func TestTakeoverFinishesAResize(t *testing.T) {
	t.Parallel()
	node := harness.NewNode(t, "-m", "32")
	server, c, observer := node.Start(), node.Dial(), node.Dial()
	// Half a value holds pages, which the shrinking has to wait for.
	items{"filler", 25, megabyte}.store(c)
	upload, request := node.Dial(), setRequest("half", pattern("half", megabyte))
	sendWhole(t, observer, upload, request[:megabyte/2])
	sendWhole(t, observer, c, "cache_memlimit 8\r\n")
	takeOver(t, node, server)
	_, _ = upload.Conn.Write([]byte(request[megabyte/2:])) // It may have been closed for stalling.
	if line := c.Line(); line != "OK" {
		t.Error(line)
	}
}

func TestTakeoverWithNoServerIsAStart(t *testing.T) {
	t.Parallel()
	node := harness.NewNode(t, "--takeover")
	server := node.Start()
	expectStart(t, node, server, "new", "no_cache", 0)
	someItems.store(node.Dial())
	server.Stop(syscall.SIGKILL) // It leaves its socket behind.
	expectStart(t, node, node.Start(), "recovered", "killed", someItems.count)
}

func TestTakeoverWithOtherSettings(t *testing.T) {
	t.Parallel()
	node, server := seeded(t)
	load, c := newLoad(t, node, 3).start(), node.Dial()
	for _, step := range []struct {
		size int64
		args string
	}{{256, ""}, {32, "-t 1"}, {32, "-f 1.5"}, {64, "--event-loop goroutine"}, {64, "--event-loop auto"}} {
		server = takeOver(t, node, server, strings.Fields(fmt.Sprint("-m ", step.size, " ", step.args))...)
		harness.Eventually(t, "the size changes", func() bool { return c.Stat("limit_maxbytes") == step.size*megabyte })
		load.advance(10)
	}
	load.stop()
	someItems.expectAll(t, c)
	stopCleanly(t, server)
	validate(t, node.File)
}

// install puts a program at a path as a package manager does: by renaming.
func install(t *testing.T, path, target string) {
	must(t, os.Symlink(target, path+".new"))
	must(t, os.Rename(path+".new", path))
}

// script returns a program that runs a line of shell, in which $real is the server.
func script(t *testing.T, line string) string {
	path := filepath.Join(t.TempDir(), "script")
	text := "#!/bin/sh\nreal=" + harness.Program(t, "warmcached") + "\n" + line + "\n"
	syscall.ForkLock.RLock() // A child that had it open for writing would make it busy.
	defer syscall.ForkLock.RUnlock()
	must(t, os.WriteFile(path, []byte(text), 0o700))
	return path
}

// installed starts a server from a path at which the test can put other programs.
func installed(t *testing.T, node *harness.Node) (server *harness.Process, path string) {
	cmd := node.Command()
	path = filepath.Join(t.TempDir(), "warmcached")
	install(t, path, cmd.Path)
	cmd.Path, cmd.Args[0] = path, path
	return startCommand(t, cmd), path
}

func TestSIGUSR2RunsTheBinaryNowAtThePath(t *testing.T) {
	t.Parallel()
	pidFile := filepath.Join(t.TempDir(), "pid")
	node := harness.NewNode(t, "-P", pidFile)
	old, path := installed(t, node)
	c := node.Dial()
	someItems.store(c)
	install(t, path, script(t, "exit 3"))
	old.Signal(syscall.SIGUSR2)
	old.WaitFor("the successor failed")
	someItems.expectAll(t, c)

	install(t, path, script(t, `exec $real "$@" -c 321`))
	old.Signal(syscall.SIGUSR2)
	pidFromFile(t, pidFile, old.PID())
	someItems.expectAll(t, c)
	if c.Stat("max_connections") != 321 || old.Wait() != 0 {
		t.Errorf("the new program has not taken over:\n%s", old.Output())
	}
}

func TestStopDuringAnUpgradeStaysStopped(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	node := harness.NewNode(t, "-P", dir+"/pid")
	old, path := installed(t, node)
	install(t, path, script(t, fmt.Sprintf(`exec >%s/log 2>&1; while kill -0 $PPID 2>/dev/null; do sleep 0.05; done; exec $real "$@"`, dir)))
	old.Signal(syscall.SIGUSR2)
	harness.Eventually(t, "the successor runs", func() bool { _, err := os.Stat(dir + "/log"); return err == nil })
	stopCleanly(t, old)
	harness.Eventually(t, "the successor speaks", func() bool { return readFile(t, dir+"/log") != "" })
	if log := readFile(t, dir+"/log"); !strings.Contains(log, "no server to take over from") {
		pidFromFile(t, dir+"/pid", 0)
		t.Errorf("the successor went on:\n%s", log)
	}
}

func TestSystemdIsNotified(t *testing.T) {
	t.Parallel()
	path := filepath.Join(harness.Dir(t), "notify")
	systemd, err := net.ListenPacket("unixgram", path)
	must(t, err)
	defer systemd.Close()
	expect := func(want string) {
		t.Helper()
		must(t, systemd.SetDeadline(time.Now().Add(harness.Patience)))
		message := make([]byte, 256)
		if n, _, err := systemd.ReadFrom(message); !strings.HasPrefix(string(message[:n]), want) {
			t.Fatalf("systemd got %q (%v), want %q", message[:n], err, want)
		}
	}
	ready := func(p *harness.Process) string { return "READY=1\nMAINPID=" + strconv.Itoa(p.PID()) }
	node := harness.NewNode(t)
	node.Env = []string{"NOTIFY_SOCKET=" + path}
	server := node.Spawn()
	expect(ready(server))
	store(node.Dial(), "key", "value")
	server.Signal(syscall.SIGHUP)
	expect("RELOADING=1")
	expect(ready(server))
	server = takeOver(t, node, server)
	expect(ready(server))
	server.Signal(syscall.SIGHUP) // Its message is next only if the old one did not say that it stops.
	expect("RELOADING=1")
	expect(ready(server))
	stopCleanly(t, server)
	expect("STOPPING=1")
}
