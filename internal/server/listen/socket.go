package listen

import (
	"errors"
	"net"
	"os"
	"syscall"
	"time"

	"github.com/warmcached/warmcached/internal/server/config"
	"github.com/warmcached/warmcached/internal/sys/unix"
)

// newSocket takes over a file. Go's poller wakes a thread for each client of a socket that
// it knows, so a listening one is kept as a plain descriptor.
func newSocket(spec config.Listener, name string, file *os.File) (*Socket, error) {
	s := &Socket{Spec: spec, Name: name, Address: name, fd: Descriptor(file)}
	if addr, err := unix.Getsockname(s.fd); err == nil && spec.Transport != config.Unix {
		s.Address = Describe(spec.Transport, addr)
		_, s.Port = HostPort(addr)
	}
	if spec.Transport == config.UDP {
		s.datagrams = file
		return s, nil
	}
	var err error
	s.fd, err = unix.FcntlInt(uintptr(s.fd), unix.F_DUPFD_CLOEXEC, 0)
	return s, errors.Join(err, file.Close())
}

// Listener returns a duplicate of a listening socket, for a server of the standard library's.
func (s *Socket) Listener() (net.Listener, error) {
	fd, err := unix.FcntlInt(uintptr(s.fd), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	file := os.NewFile(uintptr(fd), s.Name)
	defer file.Close()
	return net.FileListener(file)
}

// Listen lets clients connect to a socket that is only bound, and gives an inherited
// one the settings of a new one.
func (s *Socket) Listen(options Options) error {
	if s.unbound {
		if err := unix.Bind(s.fd, &unix.SockaddrUnix{Name: s.Spec.Path}); err != nil {
			return err
		}
		s.unbound = false
	}
	return options.apply(s.FD(), s.Spec.Transport, s.Spec.Path)
}

// FD returns the descriptor, which stays the socket's own.
func (s *Socket) FD() int { return s.fd }

// Descriptor is [os.File.Fd] without the risk of making the file blocking. It
// returns -1 for a closed file.
func Descriptor(file syscall.Conn) int {
	fd := -1
	if raw, err := file.SyscallConn(); err == nil {
		_ = raw.Control(func(n uintptr) { fd = int(n) })
	}
	return fd
}

// Interrupt makes Receive fail with [os.ErrDeadlineExceeded], now and until Resume.
func (s *Socket) Interrupt() { s.setDeadline(time.Unix(1, 0)) }

// Resume undoes Interrupt.
func (s *Socket) Resume() { s.setDeadline(time.Time{}) }

func (s *Socket) setDeadline(t time.Time) {
	if s.datagrams != nil {
		_ = s.datagrams.SetDeadline(t) // It fails only on a closed socket.
	}
}

// retry repeats a call for as long as it would block, waiting in between.
func (s *Socket) retry(write bool, call func(fd int) error) error {
	raw, err := s.datagrams.SyscallConn()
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

// Accept returns a waiting connection's nonblocking descriptor, or fails with EAGAIN.
func (s *Socket) Accept() (int, error) { return accept(s.fd) }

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
	if s.Spec.Transport == config.Unix && !s.unbound {
		_ = os.Remove(s.Spec.Path)
	}
	if s.datagrams != nil {
		_ = s.datagrams.Close()
	} else if s.fd >= 0 {
		_ = unix.Close(s.fd)
	}
	s.fd = -1
}
