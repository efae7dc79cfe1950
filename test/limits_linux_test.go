package test

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/warmcached/warmcached/internal/sys/sysmem"
	"github.com/warmcached/warmcached/test/harness"
)

func TestCacheLargerThanMemoryIsRefused(t *testing.T) {
	t.Parallel()
	limit := sysmem.Read().Bytes / megabyte
	node := harness.NewNode(t, "-m", fmt.Sprint(limit+1))
	if !sysmem.InMemory(node.File) {
		t.Skip("there is no tmpfs")
	}
	expectRefusal(t, node.Command(), fmt.Sprintf("a cache of %d MB does not fit in the %d MB", limit+1, limit), "lower -m")
}

func TestLockMemoryLocksTheCacheAndNotItsReserve(t *testing.T) {
	t.Parallel()
	node := harness.NewNode(t, "-m", "32", "-k")
	server := node.Start()
	if strings.Contains(server.Output(), "cannot lock memory") {
		t.Skip("this user may not lock so much")
	}
	before := procStatus(t, server, "VmLck") >> 10
	node.Dial().Expect("cache_memlimit 96\r\n", "OK\r\n")
	if after := procStatus(t, server, "VmLck") >> 10; before < 32 || after < before+64 || after > 16<<10 {
		t.Errorf("%d MB are locked, and %d MB after growing by 64", before, after)
	}
}

func TestAutoFallsBackWhenRingsRunOut(t *testing.T) {
	t.Parallel()
	needRoot(t)
	const user = 65531 // of its own, since the kernel counts rings by user
	node := harness.NewNode(t, "-m", "2", "-u", strconv.Itoa(user), "--event-loop", "auto")
	must(t, os.Chown(filepath.Dir(node.File), user, user))
	old := node.Start("-t", "1")
	c := node.Dial()
	if c.Stats("")["event_loop"] != "io_uring" {
		t.Skip("there is no io_uring")
	}
	someItems.store(c)

	// Asked for by name, it fails only once the successor has the lock.
	failing := harness.Spawn(t, viaShell(node.Command("--takeover", "-t", "32", "--event-loop", "io_uring"), "ulimit -l 256"))
	harness.Eventually(t, "one has ended", func() bool { return old.Exited() || failing.Exited() })
	if old.Exited() && old.Wait() == 0 {
		t.Skip("this kernel does not count rings as locked memory")
	}
	old.WaitFor("reason=clean_stop")
	c = node.Dial()
	someItems.expectAll(t, c)

	startCommand(t, viaShell(node.Command("--takeover", "-t", "32"), "ulimit -l 256"))
	someItems.expectAll(t, c)
	if loop := c.Stats("")["event_loop"]; loop != "epoll" {
		t.Errorf("the event loop is %s", loop)
	}
}

func TestTakeoverWithNoBootID(t *testing.T) {
	t.Parallel()
	node := harness.NewNode(t)
	const hide = "--bind /dev/null /proc/sys/kernel/random/boot_id && mount --rbind /dev/shm"
	old := startCommand(t, sandboxed(t, node, hide, "-e", node.File))
	c := node.Dial()
	someItems.store(c)
	startCommand(t, sandboxed(t, node, hide, "-e", node.File, "--takeover"))
	someItems.expectAll(t, c)
	if status := old.Wait(); status != 0 {
		t.Errorf("the old server ended with status %d", status)
	}
}

func TestOldServerWaitsForASuccessorThatHangs(t *testing.T) {
	t.Parallel()
	node, old := seeded(t, "-m", "2")
	toOld, toNew, _ := interpose(t, node)
	relay(toOld, toNew, func(stage int, _ *frame) {
		if stage == stages { // The word that it serves is held back.
			old.Signal(syscall.SIGTERM)
			old.WaitFor("stopped during a takeover")
		}
	})
	if status := old.Wait(); status != 0 {
		t.Errorf("the old server ended with status %d", status)
	}
	someItems.expectAll(t, node.Dial())
}

func TestFaultInTheFileIsExplained(t *testing.T) {
	t.Parallel()
	node, server := seeded(t, "-m", "4", "-o", "no_lru_crawler")
	must(t, os.Truncate(node.File, 32<<10))
	node.Dial().Send("get " + someItems.key(0) + "\r\n")
	server.WaitFor("a page of the cache file cannot be read")
	if status := server.Wait(); status != 1 {
		t.Errorf("exit status %d", status)
	}
}

func TestLinkLocalZoneMustExist(t *testing.T) {
	t.Parallel()
	node := harness.NewNode(t, "-m", "2")
	expectRefusal(t, node.Command("-l", "fe80::1%nosuch0"), `interface "nosuch0"`)
	expectRefusal(t, node.Command("-l", "fe80::1%lo"), "cannot listen on tcp6:[fe80::1]")
}
