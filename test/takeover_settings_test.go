package test

import (
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/warmcached/warmcached/test/harness"
)

// starvedSuccessor has enough descriptors to get ready and to take the connections,
// but not to start its loops. Its -c fits the limit, which root would otherwise raise.
func starvedSuccessor(node *harness.Node, args ...string) *exec.Cmd {
	return viaShell(node.Command(append(args, "--takeover", "-c", "16", "-t", "200")...), "ulimit -n 300")
}

func TestSuccessorShortOfDescriptorsLeavesTheOldServer(t *testing.T) {
	t.Parallel()
	node, old := seeded(t)
	c := node.Dial()
	someItems.expectAll(t, c)
	expectFailure(t, starvedSuccessor(node), "raise the limit on open files")
	old.WaitFor("this server carries on")
	someItems.expectAll(t, c)
}

func TestTakeoverAppliesTheSocketMask(t *testing.T) {
	t.Parallel()
	path := filepath.Join(harness.Dir(t), "socket")
	node := harness.NewNode(t, "-s", path)
	expectMode := func(want os.FileMode) {
		t.Helper()
		info, err := os.Stat(path)
		must(t, err)
		if info.Mode().Perm() != want {
			t.Errorf("the socket has mode %o, want %o", info.Mode().Perm(), want)
		}
	}
	old := node.Start("-a", "777")
	expectFailure(t, starvedSuccessor(node, "-a", "770"))
	old.WaitFor("this server carries on")
	expectMode(0o777)
	takeOver(t, node, old, "-a", "700")
	expectMode(0o700)
	store(harness.Dial(t, "unix", path), "key", "value")
}

func TestTakeoverKeepsPortsThatTheSystemChose(t *testing.T) {
	t.Parallel()
	node := harness.NewNode(t, "-p", "-1", "--metrics", ":0")
	addresses := func(p *harness.Process) string {
		return strings.Join(regexp.MustCompile(`on=tcp:\S+`).FindAllString(p.Output(), -1), " ")
	}
	old := node.Start()
	if next := takeOver(t, node, old); addresses(next) != addresses(old) || addresses(old) == "" {
		t.Errorf("the sockets were %q and are %q", addresses(old), addresses(next))
	}
}

func TestTakeoverOntoATakenPortAdvisesARestart(t *testing.T) {
	t.Parallel()
	node, _ := seeded(t)
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer taken.Close()
	expectRefusal(t, node.Command("--takeover", "-l", taken.Addr().String()), "in use", "restart")
	someItems.expectAll(t, node.Dial())
}

func TestSocketInThePlaceOfTheTakeoverSocketIsRefused(t *testing.T) {
	t.Parallel()
	node := harness.NewNode(t)
	expectRefusal(t, node.Command("-s", takeoverSocket(node).Name), "keeps for takeovers")
	if left, err := os.ReadDir(filepath.Dir(node.File)); err != nil || len(left) > 0 {
		t.Errorf("it left %v (%v)", left, err)
	}
}

func TestDumpThatATakeoverEndsLeavesNoCursor(t *testing.T) {
	t.Parallel()
	passwords := filepath.Join(t.TempDir(), "passwords")
	must(t, os.WriteFile(passwords, []byte("ann:secret\n"), 0o600))
	node := harness.NewNode(t, "-m", "32")
	old, c := node.Start(), node.Dial()
	items{strings.Repeat("/", 200), 40_000, 1}.store(c) // Some 25 MB of dump, more than the sockets hold.
	dumper := node.Dial()
	dumper.Expect("lru_crawler metadump all\r\n", "OK\r\n")
	takeOver(t, node, old, "-Y", passwords, "-X")
	for line := dumper.Line(); line != "CLIENT_ERROR unauthenticated"; {
		line = dumper.Line()
	}
	dumper.Expect(setRequest("login", "ann secret"), "STORED\r\n")
	dumper.Expect("lru_crawler metadump all\r\n", "ERROR metadump not allowed\r\n")
}

// detached starts a server with -d, and returns its id and the paths of its pid file and log.
func detached(t *testing.T, node *harness.Node, args ...string) (pid int, pidFile, log string) {
	pidFile, log = node.File+".pid", node.File+".log"
	if launcher := node.Spawn(append(args, "-d", "-P", pidFile, "--logfile", log)...); launcher.Wait() != 0 {
		t.Fatal(launcher.Output())
	}
	return pidFromFile(t, pidFile, 0), pidFile, log
}

func TestLogSaysWhyASuccessorFailed(t *testing.T) {
	t.Parallel()
	node := harness.NewNode(t)
	settings := node.File + ".conf"
	must(t, os.WriteFile(settings, []byte("-m 8\n"), 0o600))
	pid, _, log := detached(t, node, "--config", settings)
	must(t, os.WriteFile(settings, []byte("-m plenty\n"), 0o600))
	must(t, syscall.Kill(pid, syscall.SIGUSR2))
	harness.Eventually(t, "the successor fails", func() bool { return strings.Contains(readFile(t, log), "the successor failed") })
	if text := readFile(t, log); !strings.Contains(text, `"plenty" is not`) {
		t.Errorf("the log gives no cause:\n%s", text)
	}
}

func TestUpgradesKeepALogThatOnlyRootCanOpen(t *testing.T) {
	t.Parallel()
	needRoot(t)
	node := harness.NewNode(t, "-u", strconv.Itoa(nobody))
	must(t, os.Chown(filepath.Dir(node.File), nobody, nobody))
	pid, pidFile, log := detached(t, node)
	for range 2 {
		must(t, syscall.Kill(pid, syscall.SIGUSR2))
		pid = pidFromFile(t, pidFile, pid)
	}
	must(t, syscall.Kill(pid, syscall.SIGTERM))
	harness.Eventually(t, "the last server logs its stop", func() bool { return strings.Contains(readFile(t, log), "msg=stopped") })
}
