package test

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/test/harness"
)

func TestMistakesLeaveTheFileUnchanged(t *testing.T) {
	t.Parallel()
	node, server := seeded(t, "-m", "4")
	stopCleanly(t, server)
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer taken.Close()
	_, port, _ := net.SplitHostPort(taken.Addr().String())
	missing := filepath.Join(t.TempDir(), "missing", "name")
	for args, says := range map[string]string{
		"--no-such-flag":              "--no-such-flag",
		"-m lots":                     "lots",
		"-m 1":                        "-m",
		"-p " + port:                  "in use",
		"--metrics 127.0.0.1:" + port: "in use",
		"-d -p " + port:               "in use",
		"-e " + missing:               "create it first",
		"-p 0 -s " + missing:          "create its folder",
		"-Y " + missing:               missing,
		"--logfile " + missing:        missing,
	} {
		expectUnchanged(t, node.File, func() { expectRefusal(t, node.Command(strings.Fields(args)...), says) })
	}
}

func TestSecondServerOnAFileIsRefused(t *testing.T) {
	t.Parallel()
	node, server := seeded(t)
	expectFailure(t, node.Command("-p", strconv.Itoa(harness.FreePort(t))), fmt.Sprint("in use by process ", server.PID()))
	takeOver(t, node, server) // Its takeover socket is still its own too.
	someItems.expectAll(t, node.Dial())
}

func TestForeignAndNewerFilesAreLeftAlone(t *testing.T) {
	t.Parallel()
	node, server := seeded(t, "-m", "2")
	stopCleanly(t, server)
	newer := []byte(readFile(t, node.File))
	const superblock, versionAt, checksumAt = 512, 16, 508
	for _, at := range []int{0, 28<<10 - superblock} {
		binary.LittleEndian.PutUint32(newer[at+versionAt:], mmapstore.FormatVersion+1)
		binary.LittleEndian.PutUint32(newer[at+checksumAt:], crc32.Checksum(newer[at:at+checksumAt], crc32.MakeTable(crc32.Castagnoli)))
	}
	for contents, says := range map[string]string{
		"a note\n":                   "not a warmcached file",
		pattern("other", 3*megabyte): "not a warmcached file",
		string(newer):                "newer format",
	} {
		must(t, os.WriteFile(node.File, []byte(contents), 0o600))
		expectUnchanged(t, node.File, func() {
			expectRefusal(t, node.Command(), node.File, says)
			expectRefusal(t, node.Command("--takeover"), node.File, says)
		})
	}
}

func TestPowerLossStartsCold(t *testing.T) {
	t.Parallel()
	for _, wasClosed := range []bool{false, true} {
		node, server := seeded(t)
		stopCleanly(t, server)
		file, err := mmapstore.Open(node.File, mmapstore.Options{BootID: mmapstore.BootID{1}})
		must(t, err)
		must(t, file.Begin())
		if wasClosed {
			must(t, file.Close())
			expectStart(t, node, node.Start(), "warm", "clean_stop", someItems.count)
			someItems.expectAll(t, node.Dial())
		} else {
			must(t, file.Abandon())
			expectStart(t, node, node.Start(), "cold", "power_loss", 0)
			expectMiss(node.Dial(), someItems.key(0))
		}
	}
}

func TestCopyOfAnOpenFileStartsCold(t *testing.T) {
	t.Parallel()
	original, server := seeded(t, "-m", "4")
	startCopy := func(kind, reason string, items int) {
		node := harness.NewNode(t, original.Args...)
		must(t, os.WriteFile(node.File, []byte(readFile(t, original.File)), 0o600))
		expectStart(t, node, node.Start(), kind, reason, items)
		if n := someItems.present(t, node.Dial()); n != items {
			t.Errorf("a %s copy has %d items", kind, n)
		}
	}
	startCopy("cold", "copied_open", 0)
	stopCleanly(t, server)
	startCopy("warm", "clean_stop", someItems.count)
}

// pidFromFile waits for a pid file to name a process other than the given one.
// The process is killed when the test ends, if the file still names it.
func pidFromFile(t *testing.T, path string, not int) (pid int) {
	read := func() int {
		text, _ := os.ReadFile(path)
		n, _ := strconv.Atoi(strings.TrimSpace(string(text)))
		return n
	}
	harness.Eventually(t, "the pid file is written", func() bool { pid = read(); return pid > 0 && pid != not })
	t.Cleanup(func() {
		if read() == pid {
			_ = syscall.Kill(pid, syscall.SIGKILL)
		}
	})
	return pid
}

func TestDaemonWithPIDFile(t *testing.T) {
	t.Parallel()
	pidFile := filepath.Join(t.TempDir(), "pid")
	node := harness.NewNode(t, "-d", "-P", pidFile)
	if launcher := node.Spawn(); launcher.Wait() != 0 {
		t.Fatal(launcher.Output())
	}
	first := pidFromFile(t, pidFile, 0)
	c := node.Dial() // It serves by the time that the launcher has ended.
	someItems.store(c)
	must(t, syscall.Kill(first, syscall.SIGUSR2))
	second := pidFromFile(t, pidFile, first)
	if pid := c.Stat("pid"); pid != int64(second) {
		t.Errorf("process %d serves, but the pid file names %d", pid, second)
	}
	must(t, syscall.Kill(second, syscall.SIGTERM))
	harness.Eventually(t, "the pid file goes", func() bool { _, err := os.Stat(pidFile); return err != nil })
	if report := validate(t, node.File); report.Items != int64(someItems.count) {
		t.Errorf("the file has %d items", report.Items)
	}
}

func TestVeryVerbosePrintsTheClasses(t *testing.T) {
	t.Parallel()
	server := harness.NewNode(t, "-vv", "-f", "2").Start()
	stopCleanly(t, server)
	rows := regexp.MustCompile(`(?m)^slab class +\d+: chunk size +(\d+) perslab +\d+$`).FindAllStringSubmatch(server.Output(), 2)
	if len(rows) < 2 {
		t.Fatalf("no table:\n%s", server.Output())
	}
	if first, _ := strconv.Atoi(rows[0][1]); rows[1][1] != strconv.Itoa(2*first) {
		t.Errorf("-f 2 gives %q", rows)
	}
}

func TestUnixSocketIsReusedAfterAKill(t *testing.T) {
	t.Parallel()
	path := filepath.Join(harness.Dir(t), "socket")
	node := harness.NewNode(t, "-p", "0", "-s", path)
	server := node.Start()
	someItems.store(harness.Dial(t, "unix", path))
	server.Stop(syscall.SIGKILL)
	server = takeOver(t, node, node.Start())
	someItems.expectAll(t, harness.Dial(t, "unix", path))
	stopCleanly(t, server)
	if left, _ := filepath.Glob(filepath.Join(filepath.Dir(path), "*")); len(left) > 0 {
		t.Errorf("a clean stop left %v", left)
	}
}
