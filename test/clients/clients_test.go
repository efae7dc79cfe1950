//go:build clients

// Package clients runs other people's memcached clients against the real server.
// install.sh installs them, and one that is missing fails its test.
package clients

import (
	"cmp"
	"context"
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

func TestMain(m *testing.M) { harness.Main(m) }

// The one user of servers with SASL. The scripts take a password or none.
const user, password = "ann", "secret"

func attempt(t *testing.T, command ...string) (string, error) {
	ctx, cancel := context.WithTimeout(t.Context(), 2*harness.Patience)
	defer cancel()
	cacheHome := cmp.Or(os.Getenv("XDG_CACHE_HOME"), filepath.Join(os.Getenv("HOME"), ".cache"))
	cmd := exec.CommandContext(ctx, command[0], command[1:]...)
	cmd.Env = append(os.Environ(), "NODE_PATH="+filepath.Join(cacheHome, "warmcached-clients", "node_modules"))
	out, err := cmd.CombinedOutput()
	return string(out), err
}

// expect runs a command, which must succeed and print something like each pattern.
func expect(t *testing.T, command []string, patterns ...string) {
	t.Helper()
	out, err := attempt(t, command...)
	if err != nil {
		t.Fatalf("%q: %v (test/clients/install.sh installs the clients)\n%s", command, err, out)
	}
	for _, pattern := range patterns {
		if !regexp.MustCompile("(?m)" + pattern).MatchString(out) {
			t.Fatalf("%q did not print %q:\n%s", command, pattern, out)
		}
	}
}

func newNode(t *testing.T, sasl bool) *harness.Node {
	node := harness.NewNode(t, "-t", "2", "-o", "track_sizes")
	if sasl {
		path := filepath.Join(t.TempDir(), "passwords")
		if err := os.WriteFile(path, []byte(user+":"+password+"\n"), 0o600); err != nil {
			t.Fatal(err)
		}
		node.Args, node.Env = append(node.Args, "-S"), []string{"MEMCACHED_SASL_PWDB=" + path}
	}
	return node
}

// acrossRestarts calls write, and then read after a kill and again after a clean stop.
func acrossRestarts(node *harness.Node, write, read func()) {
	server := node.Start()
	write()
	for _, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGTERM} {
		server.Stop(signal)
		server = node.Start()
		read()
	}
}

// TestLibraries runs scripts that take a port, "write" or "read", and a password.
// Debian's Python is named in full, since another on the path would lack pymemcache.
func TestLibraries(t *testing.T) {
	for name, client := range map[string]struct {
		command string
		sasl    bool
	}{
		"pymemcache":        {"/usr/bin/python3 testdata/python.py", false},
		"php text":          {"php testdata/memcached.php text", false},
		"php binary":        {"php testdata/memcached.php binary", false},
		"php SASL":          {"php testdata/memcached.php binary", true},
		"php sessions":      {"php testdata/sessions.php", false},
		"php sessions SASL": {"php testdata/sessions.php", true},
		"Dalli":             {"ruby testdata/dalli_client.rb", false},
		"Dalli SASL":        {"ruby testdata/dalli_client.rb", true},
		"memjs":             {"node testdata/memjs_client.js", false},
		"memjs SASL":        {"node testdata/memjs_client.js", true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			node, given := newNode(t, client.sasl), ""
			command := func(phase, password string) []string {
				return append(strings.Fields(client.command), strconv.Itoa(node.Port), phase, password)
			}
			if client.sasl {
				given = password
			}
			acrossRestarts(node,
				func() { expect(t, command("write", given), "^done$") },
				func() { expect(t, command("read", given), "^done$") })
			if !client.sasl {
				return
			}
			if out, err := attempt(t, command("read", "wrong")...); err == nil {
				t.Errorf("a wrong password was served:\n%s", out)
			}
		})
	}
}

func TestTools(t *testing.T) {
	t.Parallel()
	node := newNode(t, false)
	tool := func(mode string) []string {
		return []string{"/usr/share/memcached/scripts/memcached-tool", node.Addr(), mode}
	}
	servers := "--servers=" + node.Addr()
	acrossRestarts(node, func() {
		node.Dial().Expect("set a/b 7 0 5\r\nhello\r\nset large 0 9000 99999\r\n"+strings.Repeat("v", 99999)+"\r\n", "STORED\r\nSTORED\r\n")
	}, func() {
		expect(t, tool("display"), `^ +1 +\d+B +\d+s +1 +1 `)
		expect(t, tool("stats"), `curr_items +2\s`)
		expect(t, tool("settings"), `item_size_max +1048576\s`)
		expect(t, tool("sizes"), `^ *64 +1\s`)
		expect(t, tool("dump"), "^add a/b 7 0 5\r\nhello\r$", `^add large 0 \d{10} 99999`)
		expect(t, []string{"memcstat", servers}, `curr_items: 2$`, `version: 1\.6\.45$`)
		expect(t, []string{"memcstat", servers, "--binary"}, `curr_items: 2$`)
		expect(t, []string{"memcdump", servers}, `^a/b$`, `^large$`)
	})
}

func TestMemcstatWithSASL(t *testing.T) {
	t.Parallel()
	node := newNode(t, true)
	memcstat := []string{"memcstat", "--binary", "--servers=" + node.Addr(), "--username=" + user, "--password=" + password}
	acrossRestarts(node,
		func() { expect(t, memcstat, `start_kind: new$`) },
		func() { expect(t, memcstat, `start_kind: (recovered|warm)$`, `auth_errors: 0$`) })
}
