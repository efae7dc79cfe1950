package test

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/warmcached/warmcached/test/harness"
)

// withTLS gives a node a second port, which speaks TLS, and returns a dialer for it.
func withTLS(t *testing.T, node *harness.Node) func() *harness.Client {
	public, private, err := ed25519.GenerateKey(rand.Reader)
	must(t, err)
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{{127, 0, 0, 1}}}
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	must(t, err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	must(t, err)
	bundle := append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})...)
	path, roots := filepath.Join(t.TempDir(), "bundle.pem"), x509.NewCertPool()
	must(t, os.WriteFile(path, bundle, 0o600))
	roots.AppendCertsFromPEM(bundle)
	addr := fmt.Sprint("127.0.0.1:", harness.FreePort(t))
	node.Args = append(node.Args, "-Z", "-o", "ssl_chain_cert="+path, "-l", "notls:"+node.Addr()+","+addr)
	return func() *harness.Client {
		conn, err := tls.Dial("tcp", addr, &tls.Config{RootCAs: roots})
		must(t, err)
		return harness.Wrap(t, conn)
	}
}

func TestTLSConnectionOutlastsWakeUps(t *testing.T) {
	t.Parallel()
	node := harness.NewNode(t)
	dial := withTLS(t, node)
	node.Start()
	c, watcher := dial(), dial()
	watcher.Expect("watch mutations\r\n", "OK\r\n")
	for i := range int64(50) {
		store(c, "key", "value")
		if !strings.Contains(watcher.Line(), "key=key") || c.Stat("cmd_set") != i+1 {
			t.Fatal("a store went unseen")
		}
	}
	must(t, watcher.Conn.Close())
	harness.Eventually(t, "the watcher has gone", func() bool { return c.Stat("curr_connections") == 1 })
}

func TestTakeoverClosesTLSBetweenRequests(t *testing.T) {
	t.Parallel()
	node := harness.NewNode(t)
	dial := withTLS(t, node)
	old := node.Start()
	plain, idle, halfway, stuck, request := node.Dial(), dial(), dial(), dial(), setRequest("key", "value")
	idle.Expect("mn\r\n", "MN\r\n")
	sendWhole(t, plain, halfway, request[:len(request)-4])
	sendWhole(t, plain, stuck, "get nev")
	node.Spawn("--takeover")
	if rest := expectClosed(t, idle); rest != "" { // The stop has begun.
		t.Errorf("an idle connection was sent %q", rest)
	}
	halfway.Expect(request[len(request)-4:], "STORED\r\n")
	expectClosed(t, halfway)
	expectClosed(t, stuck)
	if old.Wait() != 0 {
		t.Fatal(old.Output())
	}
	expectValue(plain, "key", "value")
	expectValue(dial(), "key", "value")
}
