package eventloop

import "golang.org/x/sys/unix"

const (
	pollForHangUp = unix.POLLRDHUP
	pollHungUp    = unix.POLLRDHUP
	ioctlUnread   = unix.SIOCINQ
)
