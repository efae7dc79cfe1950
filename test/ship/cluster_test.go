//go:build clients

package ship

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/bradfitz/gomemcache/memcache"
	"golang.org/x/sync/errgroup"

	"github.com/warmcached/warmcached/test/harness"
)

// cluster is the shipped nutcracker config, moved to free ports.
type cluster struct {
	config, proxy, statsPort string
	nodes                    []*harness.Node
}

func newCluster(t *testing.T) *cluster {
	c := &cluster{
		config:    filepath.Join(t.TempDir(), "nutcracker.yml"),
		proxy:     "127.0.0.1:" + strconv.Itoa(harness.FreePort(t)),
		statsPort: strconv.Itoa(harness.FreePort(t)),
	}
	address := regexp.MustCompile(`(listen:|-) 127\.0\.0\.1:\d+`)
	text := address.ReplaceAllStringFunc(read(t, top, "packaging/cluster/nutcracker.yml"), func(match string) string {
		if strings.HasPrefix(match, "listen") {
			return "listen: " + c.proxy
		}
		node := harness.NewNode(t, "-m", "16", "-t", "1")
		c.nodes = append(c.nodes, node)
		return "- " + node.Addr()
	})
	if len(c.nodes) != 3 {
		t.Fatalf("the config names %d nodes, want 3", len(c.nodes))
	}
	check(t, os.WriteFile(c.config, []byte(text), 0o644))
	return c
}

// start returns the nodes' servers, once the proxy is listening.
func (c *cluster) start(t *testing.T) (servers []*harness.Process) {
	for _, node := range c.nodes {
		servers = append(servers, node.Start())
	}
	program, err := exec.LookPath("nutcracker")
	if err != nil {
		program = "/usr/sbin/nutcracker" // Only root has it on the PATH.
	}
	proxy := harness.Spawn(t, exec.Command(program, "--conf-file", c.config, "--stats-addr=127.0.0.1", "--stats-port", c.statsPort,
		"--output=/dev/stderr"))
	harness.Eventually(t, "nutcracker listens", func() bool { return proxy.Exited() || listening(c.proxy) })
	if proxy.Exited() {
		t.Fatalf("nutcracker ended:\n%s", proxy.Output())
	}
	return servers
}

func listening(address string) bool {
	conn, err := net.Dial("tcp", address)
	return err == nil && conn.Close() == nil
}

// rewriteKeys rewrites its own keys until it is cancelled. Before each write it checks
// that the last one still holds.
func rewriteKeys(ctx context.Context, address, prefix string, writes *atomic.Int64) error {
	const keys, mostWrites = 100, 10_000_000
	client := memcache.New(address)
	client.Timeout = harness.Patience
	defer client.Close()
	value := func(n int) string { return strings.Repeat(strconv.Itoa(n)+" ", 1+n%997) }
	for n := 0; n < mostWrites && ctx.Err() == nil; n++ {
		key := prefix + strconv.Itoa(n%keys)
		if n >= keys {
			item, err := client.Get(key)
			if err != nil {
				return fmt.Errorf("get %s: %w", key, err)
			}
			if string(item.Value) != value(n-keys) {
				return fmt.Errorf("%s is %.40q, want %.40q", key, item.Value, value(n-keys))
			}
		}
		if err := client.Set(&memcache.Item{Key: key, Value: []byte(value(n))}); err != nil {
			return fmt.Errorf("set %s: %w", key, err)
		}
		writes.Add(1)
	}
	return nil
}

func TestRollingUpgradeBehindProxy(t *testing.T) {
	const clients, rounds, writesBetween = 6, 2, 600
	c := newCluster(t)
	servers := c.start(t)

	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	load, ctx := errgroup.WithContext(ctx)
	var writes atomic.Int64
	for i := range clients {
		load.Go(func() error { return rewriteKeys(ctx, c.proxy, fmt.Sprintf("client%d:", i), &writes) })
	}
	awaitLoad := func() {
		goal := writes.Load() + writesBetween
		harness.Eventually(t, "the clients have written", func() bool { return ctx.Err() != nil || writes.Load() >= goal })
		if ctx.Err() != nil {
			t.Fatal(load.Wait())
		}
	}

	awaitLoad()
	for range rounds {
		for i, node := range c.nodes {
			old := servers[i]
			servers[i] = node.Start("--takeover")
			if status := old.Wait(); status != 0 {
				t.Fatalf("the old server ended with %d:\n%s", status, old.Output())
			}
			awaitLoad()
			if node.Dial().Stat("cmd_set") == 0 {
				t.Errorf("node %d has had no load", i+1)
			}
		}
	}
	cancel()
	check(t, load.Wait())
}

func TestKilledNodeHasItsKeys(t *testing.T) {
	const keys = 3000
	c := newCluster(t)
	servers := c.start(t)
	client := harness.Dial(t, "tcp", c.proxy)
	for i := range keys {
		store(client, fmt.Sprint("key:", i), fmt.Sprint("value:", i))
	}
	killed := c.nodes[1]
	held := killed.Dial().Stat("curr_items")

	servers[1].Stop(syscall.SIGKILL)
	// Its keys must fail rather than move, or it would come back with old values.
	var failed int64
	for i := range keys {
		client.Send(fmt.Sprintf("add key:%d 0 0 1\r\nx\r\n", i))
		if strings.HasPrefix(client.Line(), "SERVER_ERROR") {
			failed++
		}
	}
	if held == 0 || failed != held {
		t.Fatalf("%d keys failed while a node with %d was down", failed, held)
	}

	killed.Start()
	expectStart(t, killed.Dial(), "killed")
	for i := range keys {
		expectValue(client, fmt.Sprint("key:", i), fmt.Sprint("value:", i))
	}
}

func TestClusterScriptStopsItsOwn(t *testing.T) {
	c := newCluster(t)
	unrelated := harness.NewNode(t)
	unrelated.Start()

	cmd := exec.Command(filepath.Join(top, "packaging/cluster/run.sh"), harness.Program(t, "warmcached"), c.config)
	cmd.Env = append(os.Environ(), "STATS_PORT="+c.statsPort)
	script := harness.Spawn(t, cmd)
	t.Cleanup(func() { script.Stop(syscall.SIGTERM) }) // SIGKILL would leave the nodes.
	script.WaitFor("Ctrl-C")
	harness.Eventually(t, "nutcracker listens", func() bool { return listening(c.proxy) })
	client := harness.Dial(t, "tcp", c.proxy)
	store(client, "k", "hi")

	upgraded := c.nodes[0].Dial()
	old := upgraded.Stat("pid")
	check(t, killAtCleanup(t, int(old)).Signal(syscall.SIGUSR2))
	harness.Eventually(t, "the old server has gone", func() bool { return !running(int(old)) })
	expectStart(t, upgraded, "takeover")
	expectValue(client, "k", "hi")

	if status := script.Stop(syscall.SIGINT); status != 0 {
		t.Errorf("the script ended with %d:\n%s", status, script.Output())
	}
	for _, address := range []string{c.proxy, c.nodes[0].Addr(), c.nodes[1].Addr(), c.nodes[2].Addr()} {
		harness.Eventually(t, address+" is closed", func() bool { return !listening(address) })
	}
	dir := regexp.MustCompile(`logs are in (\S+)\.\n`).FindStringSubmatch(script.Output())[1]
	if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("%s is still there", dir)
	}
	store(unrelated.Dial(), "still", "serving")
}
