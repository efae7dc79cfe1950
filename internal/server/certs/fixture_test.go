package certs

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"io"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"
)

// identity is a self-signed certificate, so it is its own authority.
type identity struct {
	certPEM, keyPEM string
	keyDER          []byte
	pair            tls.Certificate
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newIdentity(t *testing.T, name string) identity {
	t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	check(t, err)
	template := &x509.Certificate{Subject: pkix.Name{CommonName: name}, NotAfter: time.Now().Add(24 * time.Hour)}
	certDER, err := x509.CreateCertificate(rand.Reader, template, template, &key.PublicKey, key)
	check(t, err)
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	check(t, err)
	return identity{
		certPEM: string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certDER})),
		keyPEM:  string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER})),
		keyDER:  keyDER,
		pair:    tls.Certificate{Certificate: [][]byte{certDER}, PrivateKey: key},
	}
}

func save(t *testing.T, path, contents string) {
	t.Helper()
	check(t, os.WriteFile(path, []byte(contents), 0o600))
}

// newOptions saves the files of a server that trusts one client.
func newOptions(t *testing.T, server, client identity) Options {
	t.Helper()
	dir := t.TempDir()
	o := DefaultOptions()
	o.ChainFile, o.KeyFile, o.CAFile = filepath.Join(dir, "chain"), filepath.Join(dir, "key"), filepath.Join(dir, "ca")
	save(t, o.ChainFile, server.certPEM)
	save(t, o.KeyFile, server.keyPEM)
	save(t, o.CAFile, client.certPEM)
	return o
}

func mustLoad(t *testing.T, o Options) *Store {
	t.Helper()
	s, err := Load(o, time.Now)
	check(t, err)
	return s
}

// clientWith returns a client that offers its certificate whichever
// authorities the server names. The zero identity offers none.
func clientWith(id identity) *tls.Config {
	return &tls.Config{
		ServerName:           "cache",
		InsecureSkipVerify:   true,
		GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &id.pair, nil },
	}
}

// connect passes one byte from server to client over loopback, and returns the client's view.
func connect(t *testing.T, server, client *tls.Config) (tls.ConnectionState, error) {
	t.Helper()
	listener, err := tls.Listen("tcp", "127.0.0.1:0", server)
	check(t, err)
	defer listener.Close()
	served := make(chan error, 1)
	go func() {
		conn, err := listener.Accept()
		if err == nil {
			_, err = conn.Write([]byte{1})
			conn.Close()
		}
		served <- err
	}()
	raw, err := net.Dial("tcp", listener.Addr().String())
	check(t, err)
	conn := tls.Client(raw, client)
	_, err = io.ReadFull(conn, make([]byte, 1))
	conn.Close()
	return conn.ConnectionState(), errors.Join(err, <-served)
}
