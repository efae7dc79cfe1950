//go:build !linux

package listen

import (
	"syscall"

	"github.com/warmcached/warmcached/internal/sys/unix"
)

// accept relies on BSD sockets, which inherit the listener's nonblocking mode.
func accept(listener int) (int, error) {
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	fd, _, err := unix.Accept(listener)
	if err == nil {
		unix.CloseOnExec(fd)
	}
	return fd, err
}
