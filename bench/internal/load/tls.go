package load

import (
	"crypto/tls"
	"errors"
	"io"
	"net"
	"os"
	"time"

	"github.com/warmcached/warmcached/internal/sys/unix"
)

// socket is a nonblocking descriptor, as crypto/tls wants a connection.
type socket struct {
	net.Conn // nil: only Read and Write are ever called
	fd       int
	spin     bool // wait for input, as a handshake must
}

// Read reports that nothing has come as a timeout, after which crypto/tls carries on.
func (s *socket) Read(p []byte) (int, error) {
	for start := time.Now(); time.Since(start) < answerTimeout; {
		n, err := unix.Read(s.fd, p)
		switch {
		case n > 0:
			return n, nil
		case err == nil:
			return 0, io.EOF
		case !errors.Is(err, unix.EAGAIN) && !errors.Is(err, unix.EINTR):
			return 0, err
		case !s.spin:
			return 0, os.ErrDeadlineExceeded
		}
	}
	return 0, errNoAnswer
}

// Write spins until all is sent, since crypto/tls cannot take up a record again.
func (s *socket) Write(p []byte) (sent int, err error) {
	for start := time.Now(); sent < len(p) && err == nil; {
		n, writeErr := unix.Write(s.fd, p[sent:])
		sent += max(n, 0)
		if writeErr != nil {
			err = unlessRetryable("write", writeErr)
		}
		if time.Since(start) > answerTimeout {
			err = errNoAnswer
		}
	}
	return sent, err
}

// secure has the connection speak TLS from here on.
func (c *conn) secure(config *tls.Config) error {
	s := &socket{fd: c.fd, spin: true}
	c.tls = tls.Client(s, config)
	err := c.tls.Handshake()
	s.spin = false
	return err
}

func (c *conn) read(p []byte) (int, error) {
	if c.tls == nil {
		return unix.Read(c.fd, p)
	}
	n, err := c.tls.Read(p)
	if n == 0 && errors.Is(err, os.ErrDeadlineExceeded) {
		return 0, unix.EAGAIN
	}
	return n, err
}

func (c *conn) write(p []byte) (int, error) {
	if c.tls == nil {
		return unix.Write(c.fd, p)
	}
	return c.tls.Write(p)
}
