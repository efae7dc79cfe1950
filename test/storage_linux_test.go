package test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/warmcached/warmcached/test/harness"
)

// storageOf returns the megabytes that a file takes.
func storageOf(t *testing.T, path string) int64 {
	var st unix.Stat_t
	must(t, unix.Stat(path, &st))
	return st.Blocks * 512 / megabyte
}

// onTmpfs returns a node whose file is alone on a filesystem of a size.
func onTmpfs(t *testing.T, megabytes int, args ...string) *harness.Node {
	t.Parallel()
	node := harness.NewNode(t, args...)
	dir := filepath.Dir(node.File)
	if err := unix.Mount("tmpfs", dir, "tmpfs", 0, fmt.Sprintf("size=%dm", megabytes)); err != nil {
		t.Skipf("cannot mount a small filesystem: %v", err)
	}
	t.Cleanup(func() { _ = unix.Unmount(dir, unix.MNT_DETACH) })
	return node
}

func needSmallPages(t *testing.T) {
	if os.Getpagesize() > 4096 {
		t.Skip("storage comes in larger steps here")
	}
}

func TestLittleDataTakesLittleMemory(t *testing.T) {
	t.Parallel()
	needSmallPages(t)
	node, server := seeded(t, "-m", "256")
	check := func(after string) {
		t.Helper()
		c := node.Dial()
		someItems.expectAll(t, c)
		awaitStat(t, c, "recovery_shards_done", c.Stat("shards")) // The pass follows the prefaulting.
		if taken := storageOf(t, node.File); taken > 12 {
			t.Fatalf("after %s the file takes %d MB", after, taken)
		}
	}
	check("a new start")
	server.Stop(syscall.SIGKILL)
	server = node.Start()
	check("a kill")
	server = takeOver(t, node, server)
	check("a takeover")
	node.Dial().Expect("cache_memlimit 400\r\n", "OK\r\n")
	check("growing")
	stopCleanly(t, server)
	for _, args := range [][]string{{"delete", node.File, "absent"}, {"repair", node.File}} {
		harness.Spawn(t, exec.Command(harness.Program(t, "warmctl"), args...)).Wait()
	}
	node.Start("-f", "1.5")
	check("warmctl and a rebuild")
}

func TestCacheWithNoFileTakesLittleMemory(t *testing.T) {
	t.Parallel()
	needSmallPages(t)
	node := harness.NewNode(t)
	server := startCommand(t, exec.Command(harness.Program(t, "warmcached"), "-p", strconv.Itoa(node.Port), "--ephemeral", "-m", "256"))
	someItems.store(node.Dial())
	files, err := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", server.PID()))
	must(t, err)
	for _, path := range files {
		if name, _ := os.Readlink(path); strings.Contains(name, "memfd:warmcached") {
			if taken := storageOf(t, path); taken > 12 {
				t.Errorf("the cache takes %d MB", taken)
			}
			return
		}
	}
	t.Error("the server has no cache")
}

func TestAllMemoryIsTakenForLargePagesAndForVersionOne(t *testing.T) {
	t.Parallel()
	for name, start := range map[string]func(*harness.Node){
		"-L":                  func(node *harness.Node) { node.Start("-L") },
		"-L on an older file": func(node *harness.Node) { stopCleanly(t, node.Start()); node.Start("-L") },
		"a takeover by 0.1.0": func(node *harness.Node) { takeOverByV1(t, node, node.Start()) },
	} {
		node := harness.NewNode(t, "-m", "12")
		start(node)
		if taken := storageOf(t, node.File); taken < 12 {
			t.Errorf("after %s the file takes %d MB", name, taken)
		}
	}
}

func TestCacheEvictsWithinWhatAFullFilesystemLeaves(t *testing.T) {
	needSmallPages(t)
	node := onTmpfs(t, 72, "-m", "64")
	server, other := node.Start(), node.File+".other"
	someItems.store(node.Dial())
	file, err := os.Create(other)
	must(t, err)
	defer file.Close()
	for at := int64(0); at < 64*megabyte; at += megabyte {
		harness.Eventually(t, "the other file grows", func() bool { return unix.Fallocate(int(file.Fd()), 0, at, megabyte) == nil })
	}

	overfill := func(prefix string) {
		t.Helper()
		c, newest := node.Dial(), items{prefix + "newest", 200, 1000}
		items{prefix + "large", 20, 200_000}.store(c)
		items{prefix, 8000, 1000}.store(c)
		newest.store(c)
		newest.expectAll(t, c)
	}
	overfill("first")
	server.WaitFor("can use only a part of its file")
	server.WaitFor("enlarge the filesystem")
	server = takeOver(t, node, server)
	overfill("second")
	stopCleanly(t, server)
	items := validate(t, node.File).Items
	server = node.Start()
	expectStart(t, node, server, "warm", "clean_stop", int(items))
	server.WaitFor("can use only a part of its file")

	must(t, file.Truncate(0))
	harness.Eventually(t, "the cache grows again", func() bool {
		overfill("third")
		return storageOf(t, node.File) > 8
	})
}

func TestCacheAsLargeAsItsFilesystemStartsAgainAndAgain(t *testing.T) {
	node := onTmpfs(t, 18, "-m", "18", "--persist", harness.Dir(t))
	for round, signal := range []syscall.Signal{syscall.SIGTERM, syscall.SIGKILL, syscall.SIGTERM, syscall.SIGKILL, syscall.SIGTERM} {
		server := node.Start()
		items{"filler", round * 50, 100_000}.store(node.Dial())
		server.Stop(signal)
		if strings.Contains(server.Output(), "WARN") {
			t.Fatal(server.Output())
		}
	}
	must(t, os.Remove(node.File)) // The link beside it stays.
	node.Start()
}
