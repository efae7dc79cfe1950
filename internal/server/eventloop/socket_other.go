//go:build !linux

package eventloop

import "golang.org/x/sys/unix"

const (
	pollForHangUp = unix.POLLIN
	pollHungUp    = unix.POLLHUP
	ioctlUnread   = 0x4004667f // FIONREAD
)
