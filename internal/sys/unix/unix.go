// Package unix is the part of golang.org/x/sys/unix that files for every system use, so that
// the whole module builds where it cannot run. On Linux and macOS the names are aliases. On other
// systems each call fails, and [CheckPort] keeps a cache from being opened.
//
// A file that is built for one system only imports golang.org/x/sys/unix itself. To use another
// name in any other file, add it to real.go and to stub.go. `make ports` checks the builds.
package unix

import (
	"errors"
	"fmt"
	"runtime"
	"strconv"
	"syscall"

	"golang.org/x/sys/cpu"
)

// CheckPort returns an error that matches [errors.ErrUnsupported] if a cache cannot work on this
// system and processor. The file's offsets need 64 bits, and its words are stored in the
// processor's byte order but read as little-endian.
func CheckPort() error {
	if hasCalls && strconv.IntSize == 64 && !cpu.IsBigEndian {
		return nil
	}
	return fmt.Errorf("%w: a cache needs Linux on a 64-bit little-endian processor, and this is %s/%s",
		errors.ErrUnsupported, runtime.GOOS, runtime.GOARCH)
}

// Errno is the error of a system call.
type Errno = syscall.Errno

// The constants that package syscall has on every system.
const (
	EADDRINUSE    = syscall.EADDRINUSE
	EADDRNOTAVAIL = syscall.EADDRNOTAVAIL
	EAFNOSUPPORT  = syscall.EAFNOSUPPORT
	EAGAIN        = syscall.EAGAIN
	ECONNABORTED  = syscall.ECONNABORTED
	ECONNREFUSED  = syscall.ECONNREFUSED
	ECONNRESET    = syscall.ECONNRESET
	EDQUOT        = syscall.EDQUOT
	EFBIG         = syscall.EFBIG
	EINTR         = syscall.EINTR
	ENOENT        = syscall.ENOENT
	ENOMEM        = syscall.ENOMEM
	ENOSPC        = syscall.ENOSPC
	ENXIO         = syscall.ENXIO
	EPERM         = syscall.EPERM
	EPIPE         = syscall.EPIPE
	EWOULDBLOCK   = syscall.EWOULDBLOCK

	AF_INET      = syscall.AF_INET
	AF_INET6     = syscall.AF_INET6
	AF_UNIX      = syscall.AF_UNIX
	IPPROTO_IP   = syscall.IPPROTO_IP
	IPPROTO_IPV6 = syscall.IPPROTO_IPV6
	IPPROTO_TCP  = syscall.IPPROTO_TCP
	IPV6_V6ONLY  = syscall.IPV6_V6ONLY
	SHUT_RDWR    = syscall.SHUT_RDWR
	SHUT_WR      = syscall.SHUT_WR
	SOCK_DGRAM   = syscall.SOCK_DGRAM
	SOCK_STREAM  = syscall.SOCK_STREAM
	SOL_SOCKET   = syscall.SOL_SOCKET
	SO_KEEPALIVE = syscall.SO_KEEPALIVE
	SO_REUSEADDR = syscall.SO_REUSEADDR
	TCP_NODELAY  = syscall.TCP_NODELAY

	O_NONBLOCK = syscall.O_NONBLOCK
	S_IFREG    = syscall.S_IFREG
)
