package eventloop

import (
	"cmp"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"net"
	"sync"
	"sync/atomic"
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

// testTLS fills in what the options lack.
func testTLS(t *testing.T, options TLS) *TLS {
	public, private, err := ed25519.GenerateKey(nil)
	must(t, err)
	der, err := x509.CreateCertificate(rand.Reader, new(x509.Certificate), new(x509.Certificate), public, private)
	must(t, err)
	options.Config = &tls.Config{Certificates: []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: private}}}
	options.WriteSize, options.HandshakeTimeout = 16<<10, cmp.Or(options.HandshakeTimeout, time.Hour)
	options.Limit = cmp.Or(options.Limit, NewHandshakeLimit(1))
	if options.Handshaken == nil {
		options.Handshaken = func(tls.ConnectionState, error) {}
	}
	return &options
}

var kinds = []string{"auto", "epoll", "goroutine"}

func startLoop(t *testing.T, kind string, handler Handler) (Loop, *Terminator) {
	chosen, err := Choose(kind)
	if err != nil {
		t.Skip(err)
	}
	terminator := NewTerminator(handler, new(Traffic))
	loop, err := New(chosen, terminator, new(Traffic))
	must(t, err)
	t.Cleanup(func() {
		for _, c := range terminator.CloseSecure(loop.Stop()) {
			c.Close()
		}
	})
	return loop, terminator
}

// overTLS runs a test with the client's end of a TLS connection to a handler.
func overTLS(t *testing.T, kind string, handler Handler, options TLS, test func(net.Conn)) {
	loop, terminator := startLoop(t, kind, handler)
	fd, client := socketPair(t)
	loop.Add(terminator.Secure(NewConn(fd, new(Meter), nil, nil), testTLS(t, options)))
	test(client)
}

func send(t *testing.T, client net.Conn, request string) *tls.Conn {
	secure := tls.Client(client, &tls.Config{InsecureSkipVerify: true})
	_, err := io.WriteString(secure, request)
	must(t, err)
	return secure
}

func TestTLSHoldsAnswersBack(t *testing.T) {
	for _, kind := range kinds {
		overTLS(t, kind, new(withdrawer), TLS{}, func(client net.Conn) {
			if got, err := io.ReadAll(send(t, client, "request")); string(got) != "second" || err != nil {
				t.Errorf("%s: got %q, %v", kind, got, err)
			}
		})
	}
}

func TestTLSRequestBetweenTheHandshakeAndAHangUpIsServed(t *testing.T) {
	for _, kind := range kinds {
		handler, hungUp := &recorder{closed: make(chan struct{}, 1)}, make(chan struct{})
		slowly := func(tls.ConnectionState, error) {
			<-hungUp
			time.Sleep(10 * time.Millisecond) // For the loop to hear of it.
		}
		overTLS(t, kind, handler, TLS{Handshaken: slowly}, func(client net.Conn) {
			send(t, client, "request")
			must(t, client.Close())
			close(hungUp)
			<-handler.closed
			if string(handler.input) != "request" {
				t.Errorf("%s: it was given %q", kind, handler.input)
			}
		})
	}
}

func TestTLSHandshakeThatNeverEndsIsClosed(t *testing.T) {
	for _, kind := range kinds {
		ended := make(chan error, 1)
		options := TLS{HandshakeTimeout: time.Millisecond, Handshaken: func(_ tls.ConnectionState, err error) { ended <- err }}
		overTLS(t, kind, new(recorder), options, func(client net.Conn) {
			got, err := io.ReadAll(client)
			if cause := <-ended; len(got) > 0 || err != nil || !errors.Is(cause, errSlowHandshake) {
				t.Errorf("%s: got %q and %v, for the cause %v", kind, got, err, cause)
			}
		})
	}
}

// ignorer consumes its input, and answers nothing.
type ignorer struct{}

func (ignorer) Serve(conns []*Conn) {
	for _, c := range conns {
		c.Consume(len(c.Input()))
	}
}

func (ignorer) Sent([]*Conn)        {}
func (ignorer) Closed(*Conn, error) {}

func TestFewHandshakesComputeAtOnce(t *testing.T) {
	const limit, clients = 2, 8
	for _, kind := range kinds {
		var computing, most atomic.Int32
		options := testTLS(t, TLS{Limit: NewHandshakeLimit(limit)})
		options.Config.GetConfigForClient = func(*tls.ClientHelloInfo) (*tls.Config, error) {
			if n := computing.Add(1); n > limit {
				most.Store(n)
			}
			time.Sleep(3 * time.Millisecond)
			computing.Add(-1)
			return nil, nil
		}
		loop, terminator := startLoop(t, kind, ignorer{})
		var handshakes sync.WaitGroup
		for i := range limit + clients {
			fd, client := socketPair(t)
			loop.Add(terminator.Secure(NewConn(fd, new(Meter), nil, nil), options))
			if i < limit { // A client that stops halfway must not keep its slot.
				_, err := client.Write([]byte{22, 3, 1})
				must(t, err)
				continue
			}
			handshakes.Go(func() {
				if err := tls.Client(client, &tls.Config{InsecureSkipVerify: true}).Handshake(); err != nil {
					t.Error(err)
				}
			})
		}
		handshakes.Wait()
		if most.Load() != 0 {
			t.Errorf("%s: %d handshakes computed at once", kind, most.Load())
		}
	}
}
