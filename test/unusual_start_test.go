package test

import (
	"encoding/json"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/warmcached/warmcached/test/harness"
)

func TestFileOfZerosIsANewCacheOfItsSize(t *testing.T) {
	t.Parallel()
	for length, want := range map[int]int64{100: 64 * megabyte, 6 * megabyte: 6 * megabyte} {
		node := harness.NewNode(t)
		must(t, os.WriteFile(node.File, make([]byte, length), 0o600))
		expectStart(t, node, node.Start(), "new", "no_cache", 0)
		if got := node.Dial().Stat("limit_maxbytes"); got != want {
			t.Errorf("%d zeros gave a cache of %d bytes", length, got)
		}
	}
}

func TestZeroedSuperblocksStartCold(t *testing.T) {
	t.Parallel()
	const superblock, page = 512, 32 << 10
	for _, c := range []struct {
		size   string
		items  int
		zeroed [][2]int
	}{
		{"2", 0, [][2]int{{0, superblock}, {28<<10 - superblock, superblock}}},
		{"2", 1, [][2]int{{0, page}}},
		{"2", 5000, [][2]int{{0, 8 * page}}},
		{"32", 0, [][2]int{{0, page}}},
	} {
		node := harness.NewNode(t, "-m", c.size)
		server := node.Start()
		items{"key", c.items, 100}.store(node.Dial())
		server.Stop(syscall.SIGKILL)
		file, err := os.OpenFile(node.File, os.O_WRONLY, 0)
		must(t, err)
		for _, stretch := range c.zeroed {
			_, err = file.WriteAt(make([]byte, stretch[1]), int64(stretch[0]))
			must(t, err)
		}
		must(t, file.Close())
		expectStart(t, node, node.Start(), "cold", "damaged", 0)
	}
}

func TestForeignFileThatStartsWithZerosIsLeftAlone(t *testing.T) {
	t.Parallel()
	node := harness.NewNode(t)
	zeros := func(n int) string { return strings.Repeat("\x00", n) }
	for _, contents := range []string{
		zeros(32<<10) + pattern("image", 2*megabyte),
		zeros(4*megabyte-1) + "x",
		zeros(megabyte) + strings.Repeat("\xff", 17*megabyte),
	} {
		must(t, os.WriteFile(node.File, []byte(contents), 0o600))
		expectUnchanged(t, node.File, func() { expectRefusal(t, node.Command(), "not a warmcached file: remove it") })
	}
}

func TestPIDFileIsThereOnceAClientCanConnect(t *testing.T) {
	t.Parallel()
	pidFile := filepath.Join(t.TempDir(), "pid")
	node := harness.NewNode(t, "-P", pidFile)
	server := node.Spawn()
	harness.Eventually(t, "it listens", func() bool {
		conn, err := net.Dial("tcp", node.Addr())
		return err == nil && conn.Close() == nil
	})
	if got := readFile(t, pidFile); got != strconv.Itoa(server.PID())+"\n" {
		t.Errorf("the pid file has %q", got)
	}
	expectUnchanged(t, pidFile, func() { expectFailure(t, node.Command(), "in use") })
}

func TestFatalErrorsFollowTheLogFormat(t *testing.T) {
	t.Parallel()
	node := harness.NewNode(t)
	for _, mistake := range []string{"--no-such-flag", "--memory-file=/no/such/folder/cache"} {
		server := node.Spawn(mistake, "--log-format", "json")
		status := server.Wait()
		var record struct{ Level, Error string }
		err := json.Unmarshal([]byte(server.Output()), &record)
		if status <= 0 || err != nil || record.Level != "ERROR" || !strings.Contains(record.Error, "such") {
			t.Errorf("status %d, and %q: %v", status, server.Output(), err)
		}
	}
}

func TestUnderTheNameMemcached(t *testing.T) {
	t.Parallel()
	link := filepath.Join(t.TempDir(), "memcached")
	must(t, os.Symlink(harness.Program(t, "warmcached"), link))
	help, err := exec.Command(link, "-h").Output()
	if err != nil || !strings.HasPrefix(string(help), "memcached 1.6.45\n") {
		t.Errorf("the help starts with %.30q: %v", help, err)
	}
	cmd := harness.NewNode(t, "-m", "2").Command()
	server := startCommand(t, exec.Command(link, append([]string{"memcached"}, cmd.Args[1:]...)...))
	if strings.Contains(server.Output(), "WARN") {
		t.Error(server.Output())
	}
}

func TestWrappedNegativeExpiryStoresNothing(t *testing.T) {
	t.Parallel()
	node := harness.NewNode(t, "-m", "2")
	node.Start()
	c := node.Dial()
	c.Expect("set gone 0 4294967295 1\r\nx\r\nset kept 0 4102444800 1\r\nx\r\n", "STORED\r\nSTORED\r\n")
	expectMiss(c, "gone")
	expectValue(c, "kept", "x")
}

func TestReadyPipeTellsTheOutcome(t *testing.T) {
	t.Parallel()
	node, _ := seeded(t, "-m", "2")
	node.Env = []string{"_WARMCACHED_READY_FD=3"}
	for flag, want := range map[string]string{"--no-such-flag": "", "--takeover": "ready\n"} {
		reader, writer, err := os.Pipe()
		must(t, err)
		cmd := node.Command(flag)
		cmd.ExtraFiles = []*os.File{writer}
		harness.Spawn(t, cmd)
		must(t, writer.Close())
		if got, err := io.ReadAll(reader); err != nil || string(got) != want {
			t.Errorf("with %s the pipe gave %q: %v", flag, got, err)
		}
		must(t, reader.Close())
	}
}
