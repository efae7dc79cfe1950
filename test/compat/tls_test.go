package compat

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"io"
	"net"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/warmcached/warmcached/test/harness"
)

// newCertificate returns a self-signed certificate, and the same with its key in PEM.
func newCertificate(t *testing.T, name string) (certificate tls.Certificate, file string) {
	public, private, err := ed25519.GenerateKey(rand.Reader)
	check(t, err)
	template := &x509.Certificate{Subject: pkix.Name{CommonName: name}, DNSNames: []string{"cache"}, NotAfter: time.Now().Add(time.Hour)}
	signed, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	check(t, err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	check(t, err)
	both := append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: signed}), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})...)
	certificate, err = tls.X509KeyPair(both, both)
	check(t, err)
	return certificate, string(both)
}

// dialTLS trusts only the server's certificate, and offers its own, if any, to
// whoever asks. The handshake comes with the first request.
func dialTLS(t *testing.T, address string, server, own tls.Certificate) *harness.Client {
	config := &tls.Config{
		ServerName: "cache", RootCAs: x509.NewCertPool(),
		GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &own, nil },
	}
	config.RootCAs.AddCert(server.Leaf)
	conn, err := net.Dial("tcp", address)
	check(t, err)
	return harness.Wrap(t, tls.Client(conn, config))
}

func expectShutOut(t *testing.T, c *harness.Client) {
	t.Helper()
	check(t, c.Conn.SetDeadline(time.Now().Add(harness.Patience)))
	_, _ = io.WriteString(c.Conn, "version\r\n") // The refusal may come before this or after.
	if line, _ := c.Reader.ReadString('\n'); line == versionLine {
		t.Error("the client was served")
	}
}

func TestTLS(t *testing.T) {
	t.Parallel()
	var none tls.Certificate
	first, file := newCertificate(t, "first")
	chain := tempFile(t, file)
	node := harness.NewNode(t, "-Z", "-o", "ssl_chain_cert="+chain)
	server := node.Start()

	c, large := dialTLS(t, node.Addr(), first, none), strings.Repeat("0123456", 100_000)
	set(c, "k", large)
	expectValue(c, "k", large)
	if call(t, dialTLS(t, node.Addr(), first, none), packet{opcode: opGet, key: "k"}, statusOK).value != large {
		t.Error("the binary protocol returned another value")
	}
	expectShutOut(t, node.Dial())
	harness.Eventually(t, "the failed handshake is counted", func() bool { return c.Stat("ssl_handshake_errors") == 1 })

	second, file := newCertificate(t, "second")
	writeFile(t, chain, file)
	server.Signal(syscall.SIGHUP)
	server.WaitFor("reloaded the certificates")
	dialTLS(t, node.Addr(), second, none).Expect("version\r\n", versionLine)

	writeFile(t, chain, "damaged")
	c.Send("refresh_certs\r\n")
	if !strings.HasPrefix(c.Line(), "SERVER_ERROR") {
		t.Error("a damaged certificate was accepted")
	}
	dialTLS(t, node.Addr(), second, none).Expect("version\r\n", versionLine)
	expectValue(c, "k", large)
}

func TestClientCertificates(t *testing.T) {
	t.Parallel()
	var none tls.Certificate
	server, serverFile := newCertificate(t, "server")
	known, knownFile := newCertificate(t, "client")
	stranger, _ := newCertificate(t, "client")
	node := harness.NewNode(t, "-Z", "-o", "ssl_verify_mode=2,ssl_chain_cert="+tempFile(t, serverFile)+",ssl_ca_cert="+tempFile(t, knownFile))
	basic, open := fmt.Sprint("127.0.0.1:", harness.FreePort(t)), fmt.Sprint("127.0.0.1:", harness.FreePort(t))
	node.Start("-l", "127.0.0.1,btls:"+basic+",notls:"+open, "-U", fmt.Sprint(node.Port)).WaitFor("UDP stays off")

	set(dialTLS(t, node.Addr(), server, known), "k", "v")
	expectShutOut(t, dialTLS(t, node.Addr(), server, none))
	expectShutOut(t, dialTLS(t, node.Addr(), server, stranger))
	expectValue(dialTLS(t, basic, server, none), "k", "v")
	c := harness.Dial(t, "tcp", open)
	for name, value := range c.Stats("conns") {
		if strings.HasPrefix(value, "udp") {
			t.Errorf("%s is %s", name, value)
		}
	}
}
