package listen

import (
	"errors"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/warmcached/warmcached/internal/config"
)

func newSocket(spec config.Listener, name string, file *os.File) *Socket {
	s := &Socket{Spec: spec, Name: name, Address: name, File: file}
	if addr, err := unix.Getsockname(s.FD()); err == nil {
		s.Address = Describe(spec.Transport, addr)
		_, s.Port = HostPort(addr)
	}
	return s
}

// Listen lets clients connect to a socket that is only bound, and gives an inherited
// one the settings of a new one.
func (s *Socket) Listen(options Options) error {
	return options.apply(s.FD(), s.Spec.Transport, s.Spec.Path)
}

// FD returns the descriptor, which stays the socket's own.
func (s *Socket) FD() int { return Descriptor(s.File) }

// Descriptor is [os.File.Fd] without the risk of making the file blocking. It
// returns -1 for a closed file.
func Descriptor(file syscall.Conn) int {
	fd := -1
	if raw, err := file.SyscallConn(); err == nil {
		_ = raw.Control(func(n uintptr) { fd = int(n) })
	}
	return fd
}

// Interrupt makes Accept and Receive fail with [os.ErrDeadlineExceeded], now and
// until Resume.
func (s *Socket) Interrupt() { _ = s.File.SetDeadline(time.Unix(1, 0)) }

// Resume undoes Interrupt.
func (s *Socket) Resume() { _ = s.File.SetDeadline(time.Time{}) }

// retry repeats a call for as long as it would block, waiting in between.
func (s *Socket) retry(write bool, call func(fd int) error) error {
	raw, err := s.File.SyscallConn()
	if err != nil {
		return err
	}
	wait := raw.Read
	if write {
		wait = raw.Write
	}
	var callErr error
	err = wait(func(fd uintptr) bool {
		for callErr = call(int(fd)); errors.Is(callErr, unix.EINTR); {
			callErr = call(int(fd))
		}
		return !errors.Is(callErr, unix.EAGAIN)
	})
	if err != nil {
		return err
	}
	return callErr
}

// Accept waits for a connection, and returns its nonblocking descriptor.
func (s *Socket) Accept() (conn int, err error) {
	err = s.retry(false, func(fd int) (err error) {
		conn, err = accept(fd)
		return err
	})
	return conn, err
}

// Receive waits for a datagram.
func (s *Socket) Receive(buffer []byte) (n int, from unix.Sockaddr, err error) {
	err = s.retry(false, func(fd int) (err error) {
		n, from, err = unix.Recvfrom(fd, buffer, 0)
		return err
	})
	return n, from, err
}

// Send sends a datagram.
func (s *Socket) Send(datagram []byte, to unix.Sockaddr) error {
	return s.retry(true, func(fd int) error { return unix.Sendto(fd, datagram, 0, to) })
}

// Close closes the socket for good. The path of a Unix socket goes first, so
// that it cannot be a successor's by then.
func (s *Socket) Close() {
	if s.Spec.Transport == config.Unix {
		_ = os.Remove(s.Spec.Path)
	}
	_ = s.File.Close()
}
