package eventloop

import (
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// waiter consumes one byte in each turn, and answers it. After a "w" it waits until released is closed.
type waiter struct {
	wait     func(*Conn)
	waiting  chan *Conn
	released chan struct{}
	closed   chan struct{}
	consumed []byte
}

func newWaiter(wait func(*Conn)) *waiter {
	return &waiter{wait: wait, waiting: make(chan *Conn, 1), released: make(chan struct{}), closed: make(chan struct{})}
}

func (w *waiter) Serve(conns []*Conn) {
	c := conns[0]
	select {
	case <-w.released:
	default:
		if len(w.consumed) > 0 {
			w.wait(c)
			return
		}
	}
	if len(c.Input()) == 0 {
		return
	}
	request := c.Input()[0]
	c.Consume(1)
	w.consumed, c.Out = append(w.consumed, request), append(c.Out, request)
	c.Yield()
	if request == 'w' {
		w.wait(c)
		w.waiting <- c
	}
}

func (*waiter) Sent([]*Conn)          {}
func (w *waiter) Closed(*Conn, error) { close(w.closed) }

const patience = 20 * time.Second

func await[T *Conn | struct{}](t *testing.T, event <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-event:
	case <-time.After(patience):
		t.Fatal("the loop did not get that far")
	}
	return value
}

var largeAnswer = make([]byte, 512<<10)

var waits = map[string]func(*Conn){
	"parked":       (*Conn).Park,
	"answers held": (*Conn).Hold,
	"socket full":  func(c *Conn) { c.Lend(largeAnswer); c.Yield() },
}

// tcpPair is socketPair over loopback, with small buffers. Closing the client's end resets the connection if asked.
func tcpPair(t *testing.T, reset bool) (int, net.Conn) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer listener.Close()
	client, err := net.Dial("tcp", listener.Addr().String())
	must(t, err)
	t.Cleanup(func() { _ = client.Close() })
	if reset {
		must(t, client.(*net.TCPConn).SetLinger(0))
	}
	accepted, err := listener.Accept()
	must(t, err)
	defer accepted.Close()
	must(t, accepted.(*net.TCPConn).SetWriteBuffer(16<<10))
	raw, err := accepted.(*net.TCPConn).SyscallConn()
	must(t, err)
	var fd int
	must(t, raw.Control(func(original uintptr) { fd, err = unix.Dup(int(original)) }))
	must(t, err)
	return fd, client
}

var transports = map[string]func(*testing.T) (int, net.Conn){
	"unix":      socketPair,
	"tcp":       func(t *testing.T) (int, net.Conn) { return tcpPair(t, false) },
	"tcp reset": func(t *testing.T) (int, net.Conn) { return tcpPair(t, true) },
}

// whileWaiting runs a test for every loop, transport and kind of wait, with and without TLS.
// The handler has been sent "w" and more, and is waiting.
func whileWaiting(t *testing.T, test func(t *testing.T, w *waiter, c *Conn, client net.Conn)) {
	for _, kind := range kinds {
		for transport, pair := range transports {
			for name, wait := range waits {
				for _, secure := range []bool{false, true} {
					t.Run(fmt.Sprint(kind, ",", transport, ",", name, ",tls=", secure), func(t *testing.T) {
						w := newWaiter(wait)
						loop, terminator := startLoop(t, kind, w)
						fd, client := pair(t)
						c := NewConn(fd, new(Meter), nil, nil)
						if secure {
							c, client = terminator.Secure(c, testTLS(t, TLS{})), tls.Client(client, &tls.Config{InsecureSkipVerify: true})
						}
						loop.Add(c)
						must(t, client.SetDeadline(time.Now().Add(patience)))
						_, err := io.WriteString(client, "wab")
						must(t, err)
						test(t, w, await(t, w.waiting), client)
					})
				}
			}
		}
	}
}

func TestInputIsServedAfterAHangUp(t *testing.T) {
	whileWaiting(t, func(t *testing.T, w *waiter, c *Conn, client net.Conn) {
		_, err := io.WriteString(client, "cd") // It stays in the kernel.
		must(t, err)
		must(t, client.Close())
		time.Sleep(time.Millisecond) // For the loop to hear of it.
		close(w.released)
		c.Wake()
		await(t, w.closed)
		if string(w.consumed) != "wabcd" {
			t.Errorf("it was served %q", w.consumed)
		}
	})
}

func TestKickEndsAnyWait(t *testing.T) {
	whileWaiting(t, func(t *testing.T, w *waiter, c *Conn, _ net.Conn) {
		if c.HungUp() {
			t.Error("a client that is there has hung up")
		}
		c.Kick()
		await(t, w.closed)
	})
}

func TestDrainServesWhatHasArrived(t *testing.T) {
	for _, kind := range kinds {
		w := newWaiter((*Conn).Park)
		loop, terminator := startLoop(t, kind, w)
		fd, client := socketPair(t)
		loop.Add(terminator.Secure(NewConn(fd, new(Meter), nil, nil), testTLS(t, TLS{})))
		secure := send(t, client, "w")
		c := <-w.waiting
		_, err := io.WriteString(secure, "ab") // It stays in the kernel.
		must(t, err)
		terminator.draining.Store(true)
		close(w.released)
		c.Wake()
		if got, err := io.ReadAll(secure); string(got) != "wab" || err != nil {
			t.Errorf("%s: got %q, %v", kind, got, err)
		}
	}
}
