package eventloop

import (
	"sync/atomic"

	"github.com/warmcached/warmcached/internal/sys/unix"
)

// socket is what all the Conns on one socket share. A plain connection has one Conn. With TLS
// the loop has one for the records, and the handler another for their contents.
type socket struct {
	fd       atomic.Int32 // a goroutine loop changes it as it stops
	meter    *Meter
	held     atomic.Int64 // its part of meter.Buffered
	kicked   atomic.Bool
	writeErr error // why answers can no longer be sent
}

// FD returns the socket. It is safe from any goroutine.
func (s *socket) FD() int { return int(s.fd.Load()) }

// Held returns the bytes of buffers that the connection holds between turns. It is
// safe from any goroutine.
func (s *socket) Held() int64 { return s.held.Load() }

// Unwritable reports whether a write has failed, usually because the client has gone. The
// requests that it sent are still served, and their answers are thrown away.
func (s *socket) Unwritable() bool { return s.writeErr != nil }

// HungUp asks the kernel whether the client has closed its side, so that it can send no
// more. It is safe from any goroutine.
func (s *socket) HungUp() bool {
	fds := []unix.PollFd{{Fd: s.fd.Load(), Events: pollForHangUp}}
	_, err := unix.Poll(fds, 0)
	return err == nil && fds[0].Revents&(unix.POLLHUP|pollHungUp) != 0
}

// unread returns how many bytes have arrived in the kernel and have not been read.
func (s *socket) unread() int {
	n, _ := unix.IoctlGetInt(s.FD(), ioctlUnread) // It is zero after an error.
	return n
}

// closeWrite tells the client that no more answers follow.
func (s *socket) closeWrite() { _ = unix.Shutdown(s.FD(), unix.SHUT_WR) } // If the client is gone, the next read says so.
