package unix

import "golang.org/x/sys/unix"

// The constants that only files for systems other than Linux use.
const (
	F_NOCACHE      = unix.F_NOCACHE
	F_RDAHEAD      = unix.F_RDAHEAD
	LOCAL_PEERCRED = unix.LOCAL_PEERCRED
	MADV_RANDOM    = unix.MADV_RANDOM
	MADV_WILLNEED  = unix.MADV_WILLNEED
	SOL_LOCAL      = unix.SOL_LOCAL
)

// The calls that only files for systems other than Linux use.
var (
	Accept           = unix.Accept
	GetsockoptXucred = unix.GetsockoptXucred
	Madvise          = unix.Madvise
	Mlock            = unix.Mlock
	Sysctl           = unix.Sysctl
)
