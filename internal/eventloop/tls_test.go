package eventloop

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"io"
	"net"
	"testing"
	"time"
)

// withdrawer holds back its first answer, and then gives another in its place.
type withdrawer struct{ held bool }

func (h *withdrawer) Serve(conns []*Conn) {
	c := conns[0]
	c.Consume(len(c.Input()))
	if h.held {
		c.DropAnswers()
		c.Out = append(c.Out, "second"...)
		c.Quit()
		return
	}
	h.held, c.Out = true, append(c.Out, "first"...)
	c.Hold()
	c.Wake()
}

func (*withdrawer) Sent([]*Conn)        {}
func (*withdrawer) Closed(*Conn, error) {}

// overTLS runs a test on every kind of loop, with the client's end of a TLS connection to a withdrawer.
func overTLS(t *testing.T, handshakeTimeout time.Duration, test func(*testing.T, net.Conn)) {
	public, private, err := ed25519.GenerateKey(nil)
	must(t, err)
	der, err := x509.CreateCertificate(rand.Reader, new(x509.Certificate), new(x509.Certificate), public, private)
	must(t, err)
	options := &TLS{
		Config:    &tls.Config{Certificates: []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: private}}},
		WriteSize: 16 << 10, HandshakeTimeout: handshakeTimeout, Handshaken: func(tls.ConnectionState, error) {},
	}
	for _, name := range []string{"auto", "goroutine"} {
		t.Run(name, func(t *testing.T) {
			kind, err := Choose(name)
			must(t, err)
			terminator := NewTerminator(new(withdrawer), new(Traffic))
			loop, err := New(kind, terminator, new(Traffic))
			must(t, err)
			defer func() { terminator.CloseSecure(loop.Stop()) }()
			fd, client := socketPair(t)
			loop.Add(terminator.Secure(NewConn(fd, new(Meter), nil, nil), options))
			test(t, client)
		})
	}
}

func TestTLSHoldsAnswersBack(t *testing.T) {
	overTLS(t, time.Hour, func(t *testing.T, client net.Conn) {
		secure := tls.Client(client, &tls.Config{InsecureSkipVerify: true})
		_, err := io.WriteString(secure, "request")
		must(t, err)
		if got, err := io.ReadAll(secure); string(got) != "second" || err != nil {
			t.Errorf("got %q, %v", got, err)
		}
	})
}

func TestTLSHandshakeThatNeverEndsIsClosed(t *testing.T) {
	overTLS(t, time.Millisecond, func(t *testing.T, client net.Conn) {
		if got, err := io.ReadAll(client); len(got) > 0 || err != nil {
			t.Errorf("got %q, %v", got, err)
		}
	})
}
