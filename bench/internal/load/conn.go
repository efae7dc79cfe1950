// Package load drives checked requests at a server on loopback, from one thread.
//
// It uses nonblocking sockets directly. Go's network poller would put the
// thread to sleep, and the work of waking it is charged to the server.
package load

import (
	"crypto/tls"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/warmcached/warmcached/bench/internal/wire"
	"github.com/warmcached/warmcached/internal/sys/unix"
)

// conn is a connection with at most one batch in flight.
type conn struct {
	fd    int
	tls   *tls.Conn // nil for plain text
	batch wire.Batch
	busy  bool
	due   time.Duration // when the batch in flight should have been sent

	request []byte
	unsent  []byte // the tail of request
	answer  []byte // received and not yet checked
}

// answerRoom is the capacity of a connection's answer at first. It grows for a longer value.
const answerRoom = 256 << 10

func dial(port int) (*conn, error) {
	c := &conn{fd: -1, answer: make([]byte, 0, answerRoom)}
	return c, c.connect(port, nil)
}

// connect gives the connection a new socket, from the given address if there is one.
func (c *conn) connect(port int, from *unix.SockaddrInet4) (err error) {
	c.close()
	if c.fd, err = unix.Socket(unix.AF_INET, unix.SOCK_STREAM, 0); err != nil {
		return os.NewSyscallError("socket", err)
	}
	unix.CloseOnExec(c.fd)
	if from != nil {
		err = bindAddress(c.fd, from)
	}
	if err == nil {
		err = unix.Connect(c.fd, &unix.SockaddrInet4{Port: port, Addr: [4]byte{127, 0, 0, 1}})
	}
	if err == nil {
		err = errors.Join(unix.SetsockoptInt(c.fd, unix.IPPROTO_TCP, unix.TCP_NODELAY, 1), unix.SetNonblock(c.fd, true))
	}
	if err != nil {
		c.close()
		return fmt.Errorf("connect to 127.0.0.1:%d: %w", port, err)
	}
	return nil
}

// bindAddress leaves the choice of port to connect, which can reuse more of them.
func bindAddress(fd int, from *unix.SockaddrInet4) error {
	const bindAddressNoPort = 24 // Linux's; elsewhere the port is chosen here.
	_ = unix.SetsockoptInt(fd, unix.IPPROTO_IP, bindAddressNoPort, 1)
	return unix.Bind(fd, from)
}

func (c *conn) close() {
	if c.fd >= 0 {
		_ = unix.Close(c.fd)
		c.fd = -1
	}
}

// begin sends as much of the batch as the socket takes.
func (c *conn) begin(p *wire.Protocol, due time.Duration) error {
	c.request = p.AppendRequest(c.request[:0], &c.batch)
	c.unsent, c.due, c.busy = c.request, due, true
	return c.send()
}

func (c *conn) send() error {
	n, err := c.write(c.unsent)
	if err != nil {
		return unlessRetryable("write", err)
	}
	c.unsent = c.unsent[n:]
	return nil
}

// step moves the round trip on without blocking, and clears busy at its end.
func (c *conn) step(p *wire.Protocol) error {
	if len(c.unsent) > 0 {
		if err := c.send(); err != nil {
			return err
		}
	}
	held := len(c.answer)
	if held == cap(c.answer) {
		c.answer = slices.Grow(c.answer, held)
	}
	n, err := c.read(c.answer[held:cap(c.answer)])
	if err != nil {
		return unlessRetryable("read", err)
	}
	if n == 0 {
		return errors.New("the server closed the connection")
	}
	c.answer = c.answer[:held+n]
	checked, err := p.Check(c.answer, &c.batch)
	if checked > 0 {
		c.answer = append(c.answer[:0], c.answer[checked:]...)
	}
	c.busy = !c.batch.Done()
	return err
}

// greet spins through a get of an item that nobody stores.
func (c *conn) greet(p *wire.Protocol) error {
	c.batch.Get(wire.MaxID, 0)
	err := c.begin(p, 0)
	for start := time.Now(); err == nil && c.busy; err = c.step(p) {
		if time.Since(start) > answerTimeout {
			return errNoAnswer
		}
	}
	return err
}

func (c *conn) pollFd() unix.PollFd {
	if len(c.unsent) > 0 {
		return unix.PollFd{Fd: int32(c.fd), Events: unix.POLLIN | unix.POLLOUT}
	}
	return unix.PollFd{Fd: int32(c.fd), Events: unix.POLLIN}
}

func unlessRetryable(call string, err error) error {
	//nolint:errorlint // a bare Errno, and this is the spin loop's usual path
	if err == unix.EAGAIN || err == unix.EINTR {
		return nil
	}
	return os.NewSyscallError(call, err)
}
