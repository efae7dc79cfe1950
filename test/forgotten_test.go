package test

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/warmcached/warmcached/test/harness"
)

func TestForgottenLayoutCostsNothing(t *testing.T) {
	t.Parallel()
	node := harness.NewNode(t)
	server := node.Start("-m", "80", "-I", "4m", "-f", "2")
	large := items{"large", 2, 3 * megabyte}
	large.store(node.Dial())
	expectKept := func(server *harness.Process) {
		t.Helper()
		server.WaitFor(`flags="-m 80 -I 4194304 -f 2"`)
		c := node.Dial()
		large.expectAll(t, c)
		if s := c.Stats("settings"); s["maxbytes"] != fmt.Sprint(80*megabyte) || s["growth_factor"] != "2.00" {
			t.Errorf("the settings are %v", s)
		}
	}
	expectRefusal(t, node.Command("--takeover", "-I", "41m"), "more than half of the cache's 80 MB")
	server = takeOver(t, node, server)
	expectKept(server)
	stopCleanly(t, server)
	expectKept(node.Start())
}

func TestTakeoverThatDropsProtectionIsRefused(t *testing.T) {
	t.Parallel()
	passwords := filepath.Join(t.TempDir(), "passwords")
	must(t, os.WriteFile(passwords, []byte("ann:secret\n"), 0o600))
	keys := harness.NewNode(t)
	withTLS(t, keys)
	secure := strings.Join(keys.Args[:slices.Index(keys.Args, "-l")], " ")
	mutual := secure + " -o ssl_verify_mode=2,ssl_ca_cert=" + strings.TrimPrefix(keys.Args[2], "ssl_chain_cert=")
	for name, c := range map[string]struct{ old, next, says string }{
		"text login":     {"-Y " + passwords, "", "requires a login"},
		"SASL":           {"-S", "", "requires a login"},
		"login over TLS": {secure + " -Y " + passwords, secure, "requires a login"},
		"TLS":            {secure, "", "uses TLS"},
		"TLS on a port":  {secure, secure + " -l notls:127.0.0.1,127.0.0.1:0", "uses TLS"},
		"certificates":   {mutual, secure, "requires client certificates"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			node := harness.NewNode(t, "-m", "2", "-t", "1")
			node.Env = []string{"MEMCACHED_SASL_PWDB=" + passwords}
			old := node.Start(strings.Fields(c.old)...)
			node.Args = append(node.Args, strings.Fields(c.next)...)
			expectRefusal(t, node.Command("--takeover"), c.says)

			toOld, toNew, successor := interpose(t, node) // Version 1 does not say what it asks for.
			relay(toOld, toNew, asVersionOne)
			successor.WaitFor(c.says)

			node.Args = node.Args[:4]
			takeOver(t, node, old, strings.Fields(c.old)...)
		})
	}
}

func TestBothLoopbacksServeWithoutListen(t *testing.T) {
	t.Parallel()
	node := harness.NewNode(t, "-m", "2")
	second := fmt.Sprint("[::1]:", node.Port)
	taken, err := net.Listen("tcp", second)
	if err != nil {
		t.Skipf("no IPv6 loopback: %v", err)
	}
	server := node.Start() // Nobody asked for that address, so it may be taken.
	server.WaitFor("cannot listen on tcp6")
	must(t, taken.Close())
	takeOver(t, node, server)
	store(node.Dial(), "key", "value")
	expectValue(harness.Dial(t, "tcp", second), "key", "value")
}
