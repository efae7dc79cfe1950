package main

import (
	"bufio"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"fmt"
	"net"
	"os"
	"os/exec"
	"slices"
	"strings"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/warmcached/warmcached/slabs"
)

// memcached FLAG... runs memcached on loopback until the script ends, and sets $ADDR.
func startMemcached(ts *testscript.TestScript, args []string) {
	portFile := ts.MkAbs(fmt.Sprint("port", len(ts.Getenv("SERVERS"))))
	ts.Setenv("SERVERS", ts.Getenv("SERVERS")+".")
	server := exec.Command("memcached", append([]string{"-l", "127.0.0.1", "-p", "-1", "-t", "1", "-u", "root"}, args...)...)
	server.Dir = ts.MkAbs(".")
	server.Env = append(os.Environ(), "MEMCACHED_PORT_FILENAME="+portFile)
	ts.Check(server.Start())
	ts.Defer(func() {
		_ = server.Process.Kill()
		_ = server.Wait()
	})
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(10 * time.Millisecond) {
		if text, err := os.ReadFile(portFile); err == nil {
			_, port, _ := strings.Cut(strings.TrimSpace(string(text)), "TCP INET: ")
			ts.Setenv("ADDR", "127.0.0.1:"+port)
			return
		}
	}
	ts.Fatalf("memcached did not start")
}

// certify writes cert.pem and key.pem, for 127.0.0.1 and for a client.
func certify(ts *testscript.TestScript, _ []string) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	ts.Check(err)
	template := &x509.Certificate{
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour),
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, IsCA: true, BasicConstraintsValid: true,
	}
	template.Subject.CommonName = "test"
	certDER, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	ts.Check(err)
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	ts.Check(err)
	ts.Check(os.WriteFile(ts.MkAbs("cert.pem"), pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certDER}), 0o600))
	ts.Check(os.WriteFile(ts.MkAbs("key.pem"), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER}), 0o600))
}

// connect returns a way to send $ADDR a request, and get the first line of the
// answer. With "secured" among the arguments it uses TLS, and logs in.
func connect(ts *testscript.TestScript, args []string) func(request string) string {
	conn, err := net.Dial("tcp", ts.Getenv("ADDR"))
	ts.Check(err)
	ts.Defer(func() { _ = conn.Close() })
	secured := slices.Contains(args, "secured")
	if secured {
		pair, err := tls.LoadX509KeyPair(ts.MkAbs("cert.pem"), ts.MkAbs("key.pem"))
		ts.Check(err)
		config := &tls.Config{Certificates: []tls.Certificate{pair}, RootCAs: x509.NewCertPool(), ServerName: "127.0.0.1"}
		config.RootCAs.AddCert(pair.Leaf)
		conn = tls.Client(conn, config)
	}
	in := bufio.NewReader(conn)
	send := func(request string) string {
		_, err := conn.Write([]byte(request + "\r\n"))
		ts.Check(err)
		answer, err := in.ReadString('\n')
		ts.Check(err)
		return strings.TrimSpace(answer)
	}
	if secured {
		send("set auth 0 0 10\r\nann s3cret")
	}
	return send
}

// ask REQUEST prints the first line of the answer.
func ask(ts *testscript.TestScript, args []string) {
	fmt.Fprintln(ts.Stdout(), connect(ts, nil)(args[0]))
}

// population is 1,004 items. An expiry is in seconds from when it is stored.
func population() map[string]seen {
	items := map[string]seen{
		"big":             {value: string(randomBytes(3, 900_000)), flags: 7},
		"empty":           {flags: 1<<32 - 1},
		"100%+é\x01":      {value: "END\r\n", expiresAt: 86400},
		"a key\r\nin two": {value: "binary", marks: slabs.ItemKeyBinary},
	}
	for i := range 1000 {
		items[fmt.Sprint("item:", i)] = seen{value: string(randomBytes(byte(i), i)), flags: uint32(i), expiresAt: int64(i%3) * 3600}
	}
	return items
}

// populate [secured] stores the population at $ADDR.
func populate(ts *testscript.TestScript, args []string) {
	send := connect(ts, args)
	for key, it := range population() {
		request := fmt.Sprintf("ms %s %d b F%d T%d\r\n%s", base64.StdEncoding.EncodeToString([]byte(key)), len(it.value), it.flags, it.expiresAt, it.value)
		if answer := send(request); answer != "HD" {
			ts.Fatalf("storing %q: %s", key, answer)
		}
	}
}

// imported FILE compares a cache with the population, item by item.
func matchesServer(args []string) error {
	const slack = 600 // seconds that memcached's own clock may have run since populate
	items, err := itemsOf(args[0])
	if err != nil {
		return err
	}
	now, wanted := scriptTime().Unix(), population()
	for key, want := range wanted {
		got, found := items[key]
		if ttl := got.expiresAt - now; ttl <= want.expiresAt && ttl > want.expiresAt-slack && want.expiresAt != 0 {
			got.expiresAt = want.expiresAt
		}
		if !found || got != want {
			return fmt.Errorf("%q: got %.60v, want %.60v", key, got, want)
		}
	}
	if len(items) != len(wanted) {
		return fmt.Errorf("it has %d items, not %d", len(items), len(wanted))
	}
	return nil
}
