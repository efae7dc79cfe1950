//go:build !linux

package eventloop

import "github.com/warmcached/warmcached/internal/sys/unix"

const (
	pollForHangUp = unix.POLLIN
	pollHungUp    = unix.POLLHUP
	ioctlUnread   = 0x4004667f // FIONREAD
)
