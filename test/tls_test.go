package test

import (
	"crypto/ed25519"
	cryptorand "crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/warmcached/warmcached/test/harness"
)

// tlsPort is a node's second port, which speaks TLS.
type tlsPort struct {
	t      *testing.T
	addr   string
	bundle string      // the file with its certificate and key
	config *tls.Config // for a client
}

func newTLSPort(t *testing.T, node *harness.Node) tlsPort {
	public, private, err := ed25519.GenerateKey(nil)
	must(t, err)
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{{127, 0, 0, 1}}}
	der, err := x509.CreateCertificate(cryptorand.Reader, template, template, public, private)
	must(t, err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	must(t, err)
	bundle := append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})...)
	path, roots := filepath.Join(t.TempDir(), "bundle.pem"), x509.NewCertPool()
	must(t, os.WriteFile(path, bundle, 0o600))
	roots.AppendCertsFromPEM(bundle)
	addr := fmt.Sprint("127.0.0.1:", harness.FreePort(t))
	node.Args = append(node.Args, "-Z", "-o", "ssl_chain_cert="+path, "-l", "notls:"+node.Addr()+","+addr)
	return tlsPort{t, addr, path, &tls.Config{RootCAs: roots, ServerName: "127.0.0.1"}}
}

func (p tlsPort) connect() net.Conn { return harness.Dial(p.t, "tcp", p.addr).Conn }

func (p tlsPort) dial() *harness.Client {
	conn := tls.Client(p.connect(), p.config)
	must(p.t, conn.Handshake())
	return harness.Wrap(p.t, conn)
}

// withTLS gives a node a port that speaks TLS, and returns a dialer for it.
func withTLS(t *testing.T, node *harness.Node) func() *harness.Client {
	return newTLSPort(t, node).dial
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

// trickle is a socket that sends a few bytes at a time, so that records arrive in pieces.
type trickle struct {
	net.Conn
	random *rand.Rand
}

func (c trickle) Write(p []byte) (int, error) {
	for piece := range slices.Chunk(p, 1+c.random.IntN(1+len(p)/3)) {
		if _, err := c.Conn.Write(piece); err != nil {
			return 0, err
		}
	}
	return len(p), nil
}

func TestTLSCarriesAnyPipeline(t *testing.T) {
	t.Parallel()
	node := harness.NewNode(t, "-o", "ssl_wbuf_size=3")
	port := newTLSPort(t, node)
	node.Start()
	random, observer := rand.New(rand.NewPCG(1, 2)), node.Dial()
	var requests, answers strings.Builder
	for i := range 200 {
		key, value := fmt.Sprint("key", i), pattern(fmt.Sprint(i), random.IntN(1<<random.IntN(21)))
		requests.WriteString(setRequest(key, value) + "get " + key + " absent\r\n")
		answers.WriteString("STORED\r\n" + hit(key, value) + "END\r\n")
	}
	secure := tls.Client(trickle{port.connect(), rand.New(rand.NewPCG(3, 4))}, port.config)
	must(t, secure.SetDeadline(time.Now().Add(4*harness.Patience)))
	sent := make(chan error, 1)
	go func() {
		_, err := io.WriteString(secure, requests.String())
		sent <- errors.Join(err, secure.CloseWrite()) // What came before the end must still be answered.
	}()
	got, err := io.ReadAll(secure)
	must(t, errors.Join(err, <-sent))
	if string(got) != answers.String() {
		t.Fatalf("%d bytes came, and differ from the %d expected", len(got), answers.Len())
	}
	harness.Eventually(t, "the client has gone", func() bool { return observer.Stat("curr_connections") == 1 })
	if pinned := observer.Stat("pinned_bytes"); pinned != 0 {
		t.Errorf("%d bytes are still pinned", pinned)
	}
}

func TestTLSTrafficIsCountedWithoutItsRecords(t *testing.T) {
	t.Parallel()
	node := harness.NewNode(t)
	dial := withTLS(t, node)
	node.Start()
	c := dial()
	store(c, "key", "value")
	stats := c.Stats("")
	if stats["bytes_read"] != fmt.Sprint(len(setRequest("key", "value")+"stats \r\n")) || stats["bytes_written"] != fmt.Sprint(len("STORED\r\n")) {
		t.Errorf("it has read %s bytes and written %s", stats["bytes_read"], stats["bytes_written"])
	}
}

func TestTLSClientThatMisbehavesCostsOnlyItsConnection(t *testing.T) {
	t.Parallel()
	node := harness.NewNode(t, "-o", "read_buf_mem_limit=6", "-I", "20m")
	port := newTLSPort(t, node)
	server := node.Start()
	c := port.dial()
	large := pattern("large", 16*megabyte) // More than the sockets can hold.
	store(c, "large", large)

	greedy := port.dial()
	go func() { _, _ = io.WriteString(greedy.Conn, "get"+strings.Repeat(" key", 2*megabyte)) }() // It may be cut off.
	if line := greedy.Line(); line != "SERVER_ERROR out of memory reading request" {
		t.Errorf("a request too long for the buffers got %q", line)
	}
	expectClosed(t, greedy)
	_ = greedy.Conn.Close() // Its goodbye may find nobody.

	socket := port.connect()
	garbled := harness.Wrap(t, tls.Client(socket, port.config))
	garbled.Expect("mn\r\n", "MN\r\n")
	_, err := io.WriteString(socket, "\x17\x03\x03\x00\x20"+strings.Repeat("x", 0x20))
	must(t, err)
	if _, err := garbled.Reader.ReadByte(); err == nil || !strings.Contains(err.Error(), "bad record MAC") {
		t.Errorf("a forged record got %v", err)
	}

	unread := port.connect()
	harness.Wrap(t, tls.Client(unread, port.config)).Send("get large\r\n")
	harness.Eventually(t, "the value is being sent", func() bool { return c.Stat("pinned_bytes") > 0 })

	halfway := port.connect()
	_, err = io.WriteString(halfway, "\x16\x03\x01\x02")
	must(t, errors.Join(err, halfway.Close(), unread.Close()))
	harness.Eventually(t, "all that they held is back", func() bool {
		return c.Stat("curr_connections") == 1 && c.Stat("pinned_bytes") == 0 && c.Stat("ssl_handshake_errors") == 1 && c.Stat("read_buf_bytes") <= 256<<10
	})
	expectValue(c, "large", large)
	port.connect() // A handshake that never begins does not hold up the stop.
	stopCleanly(t, server)
}

func TestTLSSessionResumesAfterATakeover(t *testing.T) {
	t.Parallel()
	node := harness.NewNode(t, "-o", "ssl_session_cache")
	port := newTLSPort(t, node)
	port.config.ClientSessionCache = tls.NewLRUClientSessionCache(1)
	old := node.Start()
	port.dial().Expect("mn\r\n", "MN\r\n")
	node.Spawn("--takeover")
	old.Wait()
	if !port.dial().Conn.(*tls.Conn).ConnectionState().DidResume {
		t.Error("the client needed a full handshake")
	}
}
