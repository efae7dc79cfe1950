package eventloop

import (
	"errors"
	"os"

	"github.com/warmcached/warmcached/internal/sys/unix"
)

// Accepted is the outcome of an attempt to accept a client.
type Accepted uint8

// The outcomes.
const (
	NoClient      Accepted = iota // none was waiting
	OneClient                     // more may be
	StopListening                 // none may be accepted for now
)

// Acceptor tries to accept one client, without blocking. If it returns a connection, the loop
// that called it serves that.
type Acceptor func() (*Conn, Accepted)

// Listen waits through Go's poller, on a duplicate. While that knows of a socket, each new
// client wakes one of the runtime's threads.
func (g *goroutines) Listen(fd int, quit <-chan struct{}, accept Acceptor) error {
	duplicate, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return err
	}
	file, done := os.NewFile(uintptr(duplicate), "listener"), make(chan struct{})
	defer file.Close()
	defer close(done)
	go func() {
		select {
		case <-quit:
			_ = file.SetReadDeadline(longAgo) // It fails only once Listen has returned anyway.
		case <-done:
		}
	}()
	raw, err := file.SyscallConn()
	for outcome := OneClient; err == nil && outcome != StopListening; {
		err = raw.Read(func(uintptr) bool {
			var c *Conn
			if c, outcome = accept(); c != nil {
				g.start(c)
			}
			return outcome != NoClient
		})
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return nil
	}
	return err
}
