package test

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/warmcached/warmcached/test/harness"
)

// expectTTLsWithin fails unless each of the items is gone, or expires within so many seconds.
func expectTTLsWithin(t *testing.T, c *harness.Client, some items, seconds int) {
	t.Helper()
	for i := range some.count {
		c.Send("mg " + some.key(i) + " t\r\n")
		line := c.Line()
		ttl, err := strconv.Atoi(strings.TrimPrefix(line, "HD t"))
		if line != "EN" && (err != nil || ttl < 0 || ttl > seconds) {
			t.Fatalf("%s has %q, want a TTL of at most %d", some.key(i), line, seconds)
		}
	}
}

func TestMaxStaleEndsAndSaysSo(t *testing.T) {
	t.Parallel()
	node, server := seeded(t)
	stopCleanly(t, server)
	server = node.Start("--max-stale", "2s")
	c := node.Dial()
	store(c, "new", "value")
	server.WaitFor("max-stale has ended")
	if n, left := someItems.present(t, c), c.Stat("max_stale_remaining"); n != 0 || left != 0 {
		t.Errorf("%d items and %d seconds are left", n, left)
	}
	expectValue(c, "new", "value")
	expectRefusal(t, harness.NewNode(t).Command("--max-stale", "10ms"), "--max-stale", "1s or more")
}

func TestMaxStaleOutlastsAForgottenFlagAndADump(t *testing.T) {
	const seconds = 1_000_000
	node, dir := persisting(t, "-m", "32", "--checkpoint", "1h")
	metrics := withMetrics(t, node)
	server := node.Start()
	someItems.store(node.Dial())
	stopCleanly(t, server)
	server = node.Start("--max-stale", strconv.Itoa(seconds))
	store(node.Dial(), someItems.key(someItems.count), "") // Its answer follows the run's first commit.
	server.Stop(syscall.SIGKILL)

	for _, path := range []string{node.File, dir} {
		restored, dump := harness.NewNode(t), filepath.Join(t.TempDir(), "dump")
		runWarmctl(t, "dump", path, "-o", dump)
		runWarmctl(t, "restore", restored.File, dump)
		restored.Start()
		expectTTLsWithin(t, restored.Dial(), someItems, seconds)
	}
	loseMemory(t, node)
	server = node.Start()
	loaded(t, node, "recovered", "checkpoint")
	takeOver(t, node, server, "--max-stale", "1")
	c := node.Dial()
	expectTTLsWithin(t, c, someItems, seconds)
	if n := someItems.present(t, c); n < someItems.count-10 {
		t.Errorf("only %d items are left", n)
	}
	for _, left := range []float64{float64(c.Stat("max_stale_remaining")), metrics.scrape(t)["warmcached_max_stale_remaining_seconds"]} {
		if left > seconds || left < seconds/2 {
			t.Errorf("%v seconds are left", left)
		}
	}
}

func TestDeletePrefixOutlastsAKillAndAReboot(t *testing.T) {
	node, _ := onFlash(t, 16, "-m", "8", "--checkpoint", "1h")
	metrics := withMetrics(t, node)
	gone, kept := items{"gone", 200, 2000}, items{"kept", 200, 2000}
	server, c := spilled(t, node, gone)
	kept.store(c)
	stopCleanly(t, server)
	server, c = node.Start(), node.Dial()
	c.Expect("delete_prefix gone0000 noreply\r\ndelete_prefix gone\r\n", "DELETED 100\r\n")
	metrics.expect(t, map[string]float64{"warmcached_delete_prefix_total": 2, "warmcached_delete_prefix_items_total": 200})
	if reads := c.Stat("get_extstore"); reads != 0 {
		t.Errorf("%d values were read from flash", reads)
	}
	server.Stop(syscall.SIGKILL)
	loseMemory(t, node)
	node.Start()
	c = loaded(t, node, "recovered", "checkpoint")
	kept.expectAll(t, c)
	if n := gone.present(t, c); n != 0 {
		t.Errorf("%d deleted items are served", n)
	}
}

func TestDeletePrefixRefusesBadLinesAndObeysDisableFlushAll(t *testing.T) {
	t.Parallel()
	node, server := seeded(t)
	c := node.Dial()
	for _, args := range []string{"", " ", " some more", " " + strings.Repeat("s", 251)} {
		c.Expect("delete_prefix"+args+"\r\n", "CLIENT_ERROR bad command line format.  Usage: delete_prefix <prefix> [noreply]\r\n")
	}
	c.Expect("delete_prefix noreply\r\ndelete_prefix "+strings.Repeat("s", 250)+"\r\n", "DELETED 0\r\n")
	takeOver(t, node, server, "-F")
	c.Expect("delete_prefix some noreply\r\ndelete_prefix some\r\n", "CLIENT_ERROR delete_prefix not allowed\r\n")
	someItems.expectAll(t, c)
}

// expectWarmctlFailure runs a verb that must fail, and say why.
func expectWarmctlFailure(t *testing.T, want string, args ...string) {
	t.Helper()
	out, err := exec.Command(harness.Program(t, "warmctl"), args...).CombinedOutput()
	if err == nil || !strings.Contains(string(out), want) {
		t.Errorf("warmctl %v: got %v and %q, want a failure with %q", args, err, out, want)
	}
}

func writeTemp(t *testing.T, contents string) string {
	path := filepath.Join(t.TempDir(), "file")
	must(t, os.WriteFile(path, []byte(contents), 0o600))
	return path
}

func TestWarmctlDeletesOnSeveralServers(t *testing.T) {
	t.Parallel()
	first, _ := seeded(t)
	second, _ := seeded(t)
	down := harness.NewNode(t)
	both := []string{"delete", "--server", first.Addr(), "--server", second.Addr()}
	list := writeTemp(t, someItems.key(200)+"\n"+someItems.key(201)+"\nabsent\n")

	var outcome struct {
		Deleted int `json:"deleted_items"`
		Missing int `json:"missing_keys"`
		Servers []struct{ Server string }
	}
	printed := runWarmctl(t, append(both, "--json", someItems.key(300), "--keys-from", list, "--prefix", "some0000")...)
	must(t, json.Unmarshal([]byte(printed), &outcome))
	if outcome.Deleted != 2*103 || outcome.Missing != 2 || len(outcome.Servers) != 2 {
		t.Errorf("it printed %s", printed)
	}
	for want, args := range map[string][]string{
		"empty --prefix": {"--prefix", "some", "--prefix", ""}, "has a space": {"--prefix", "some", "--prefix", "a b"},
		"nothing to delete": {}, "--dry-run": {"--prefix", "some", "--dry-run"},
	} {
		expectWarmctlFailure(t, want, slices.Concat(both, args)...)
	}
	expectWarmctlFailure(t, "cannot delete on "+down.Addr(), "delete", "--server", down.Addr(), "--server", second.Addr(), "--prefix", "some")
	if a, b := someItems.present(t, first.Dial()), someItems.present(t, second.Dial()); a != 397 || b != 0 {
		t.Errorf("the servers have %d and %d items, want 397 and 0", a, b)
	}
}

func TestWarmctlDeletesWithTLSAndAPassword(t *testing.T) {
	t.Parallel()
	node := harness.NewNode(t, "-Y", writeTemp(t, "alice:secret\n"))
	secure := newTLSPort(t, node)
	node.Start()
	c := node.Dial()
	store(c, "login", "alice secret")
	someItems.store(c)

	stranger := node.Dial()
	stranger.Send("delete_prefix some\r\n")
	if line := stranger.Line(); !strings.HasPrefix(line, "CLIENT_ERROR") {
		t.Errorf("a client that has not logged in got %q", line)
	}
	command := []string{"delete", "--server", secure.addr, "--tls-ca", secure.bundle, "--prefix", "some", "--user", "alice", "--password-file"}
	expectWarmctlFailure(t, "cannot delete on", append(command, writeTemp(t, "wrong\n"))...)
	expectField(t, "deleted_items", someItems.count, append(command, writeTemp(t, "secret\n"))...)
}

// The page has two blocks of commands: for the old machine, and for the new one.
func TestGuideToReplacingAMachine(t *testing.T) {
	t.Parallel()
	_, guide, _ := strings.Cut(readFile(t, "../docs/invalidation.md"), "## Replace a machine")
	blocks := harness.CodeBlocks(t, guide, "sh")
	if len(blocks) != 2 {
		t.Fatalf("the guide has %d blocks of commands", len(blocks))
	}
	old, _ := seeded(t)
	next, folder := harness.NewNode(t), t.TempDir()
	for i, node := range []*harness.Node{old, next} {
		for line := range strings.Lines(strings.TrimSpace(blocks[i])) {
			const file, address = " /dev/shm/shop", " -l 10.0.0.2 -p 11211"
			isServer := strings.Fields(line)[0] == "warmcached"
			if !strings.Contains(line, file) || isServer && !strings.Contains(line, address) {
				t.Fatalf("%q would run on a file or an address that is not the test's", line)
			}
			words := strings.Fields(strings.NewReplacer(file, " "+node.File, address, " -l 127.0.0.1 -p "+strconv.Itoa(node.Port)).Replace(line))
			cmd := exec.Command(harness.Program(t, words[0]), words[1:]...)
			cmd.Dir, cmd.Env = folder, node.Command().Env
			if isServer {
				startCommand(t, cmd)
			} else if out, err := cmd.CombinedOutput(); err != nil {
				t.Fatalf("%s: %v\n%s", line, err, out)
			}
		}
	}
	c := next.Dial()
	if stats := c.Stats(""); stats["start_items"] != strconv.Itoa(someItems.count) || stats["max_stale_remaining"] == "0" {
		t.Errorf("it started with %s items and %s seconds", stats["start_items"], stats["max_stale_remaining"])
	}
	if n := someItems.present(t, c); n < someItems.count/2 {
		t.Errorf("only %d items are served", n)
	}
	expectTTLsWithin(t, c, someItems, 600)
}
