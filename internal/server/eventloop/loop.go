// Package eventloop moves bytes between sockets and a [Handler].
//
// On Linux a loop is one thread that works in turns: it reads from every ready
// connection, has the handler serve them all, and writes every answer. Those reads
// and writes are one io_uring submission each where the kernel allows it, and
// plain system calls where not. Elsewhere each connection has a goroutine. The
// handler cannot tell the three apart, nor whether a [Terminator] decrypts for it.
//
// No read or write of a socket is in flight between turns. So an idle connection holds no
// buffer, and a loop can stop at any turn and give up its connections whole.
// Those that speak TLS are the exception to both.
//
// A client's hang-up never cuts its input short. The connection is closed when a read finds
// the end of the input, and it is read only when the handler has asked for more.
package eventloop

import (
	"cmp"
	"errors"
	"io"
	"sync/atomic"
	"syscall"

	"github.com/warmcached/warmcached/internal/sys/unix"
)

// Kind is a way to run connections.
type Kind string

// The kinds.
const (
	IOUring    Kind = "io_uring"
	Epoll      Kind = "epoll"
	Goroutines Kind = "goroutine"
)

// Descriptors is the most that a loop opens for itself: an epoll set, an eventfd and two rings.
const Descriptors = 4

// Handler is the protocol's side of a loop. A Goroutines loop calls it from many goroutines.
// Its Serve calls never overlap, but Sent and Closed may overlap any for another connection.
type Handler interface {
	// Serve consumes the connections' input and appends their answers.
	Serve(conns []*Conn)
	// Sent says that all that was lent to the connections has been written.
	Sent(conns []*Conn)
	// Closed says that a connection is about to be closed, and will not be
	// served again. The error is nil if it was the client's or the handler's wish.
	Closed(conn *Conn, err error)
}

// closeError returns what Closed is told of a connection that ended with err.
func (c *Conn) closeError(err error) error {
	return cmp.Or(unlessHangUp(c.writeErr), unlessHangUp(err))
}

// unlessHangUp drops the errors that only say that the client has left.
func unlessHangUp(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, unix.ECONNRESET) || errors.Is(err, unix.EPIPE) {
		return nil
	}
	return err
}

// Loop runs connections for one handler.
type Loop interface {
	// Add gives the loop connections. It is safe from any goroutine.
	Add(conns ...*Conn)
	// Listen has the loop call accept whenever a listening socket may have a client. It returns
	// once that says StopListening or quit is closed, which must be before Stop.
	Listen(fd int, quit <-chan struct{}, accept Acceptor) error
	// Files returns the loop's reader of files. Only an IOUring loop has one.
	Files() FileReader
	// Stop ends the loop, and returns the connections that are still open, which
	// the caller must Close or Add to another loop. No Add may follow.
	Stop() []*Conn
}

// FileReader reads files on a loop's thread, and starts the reads of a turn together.
type FileReader interface {
	// Read queues a read into b, which is not empty, or reports false if it cannot. It may be called
	// only from Serve or from a done. The loop calls done between turns, or after it has stopped,
	// with the count of bytes read, which is zero after an error, and whether the read had to wait.
	Read(file syscall.Conn, b []byte, offset int64, done func(n int, waited bool)) bool
}

// Meter is the figures that all loops share.
type Meter struct {
	// BufferLimit is how large Buffered may get by the growth of input buffers.
	BufferLimit int64
	// Buffered is the bytes of the buffers that connections hold between turns.
	Buffered atomic.Int64
}

// Traffic counts one handler's bytes.
type Traffic struct{ Read, Written atomic.Uint64 }
