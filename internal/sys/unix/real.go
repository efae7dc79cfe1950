//go:build linux || darwin

package unix

import (
	"syscall"

	"golang.org/x/sys/unix"
)

const hasCalls = true

// FileStat is the type of [os.FileInfo]'s Sys.
type FileStat = syscall.Stat_t

// NewSession returns the attributes of a child process that leaves its parent's session.
func NewSession() *syscall.SysProcAttr { return &syscall.SysProcAttr{Setsid: true} }

// Poll is not a variable as the other calls are: that would move its argument to the heap.
func Poll(fds []PollFd, timeout int) (int, error) { return unix.Poll(fds, timeout) }

// The types.
type (
	PollFd          = unix.PollFd
	RawSockaddrUnix = unix.RawSockaddrUnix
	Rlimit          = unix.Rlimit
	Rusage          = unix.Rusage
	Sockaddr        = unix.Sockaddr
	SockaddrInet4   = unix.SockaddrInet4
	SockaddrInet6   = unix.SockaddrInet6
	SockaddrUnix    = unix.SockaddrUnix
	Stat_t          = unix.Stat_t
	Statfs_t        = unix.Statfs_t
	Utsname         = unix.Utsname
)

// The constants.
const (
	F_DUPFD_CLOEXEC = unix.F_DUPFD_CLOEXEC
	LOCK_EX         = unix.LOCK_EX
	LOCK_NB         = unix.LOCK_NB
	LOCK_SH         = unix.LOCK_SH
	LOCK_UN         = unix.LOCK_UN
	MAP_ANON        = unix.MAP_ANON
	MAP_FIXED       = unix.MAP_FIXED
	MAP_PRIVATE     = unix.MAP_PRIVATE
	MAP_SHARED      = unix.MAP_SHARED
	MSG_CTRUNC      = unix.MSG_CTRUNC
	MS_SYNC         = unix.MS_SYNC
	O_NOFOLLOW      = unix.O_NOFOLLOW
	POLLHUP         = unix.POLLHUP
	POLLIN          = unix.POLLIN
	POLLOUT         = unix.POLLOUT
	PROT_READ       = unix.PROT_READ
	PROT_WRITE      = unix.PROT_WRITE
	RLIMIT_AS       = unix.RLIMIT_AS
	RLIMIT_CORE     = unix.RLIMIT_CORE
	RLIMIT_MEMLOCK  = unix.RLIMIT_MEMLOCK
	RLIMIT_NOFILE   = unix.RLIMIT_NOFILE
	RLIM_INFINITY   = unix.RLIM_INFINITY
	RUSAGE_SELF     = unix.RUSAGE_SELF
	SEEK_DATA       = unix.SEEK_DATA
	SIGCONT         = unix.SIGCONT
	SIGSTOP         = unix.SIGSTOP
	SIGUSR1         = unix.SIGUSR1
	SIGUSR2         = unix.SIGUSR2
	SO_TYPE         = unix.SO_TYPE
	W_OK            = unix.W_OK
	X_OK            = unix.X_OK
)

// The calls, and the standard descriptors.
var (
	Access                    = unix.Access
	Bind                      = unix.Bind
	ByteSliceToString         = unix.ByteSliceToString
	Close                     = unix.Close
	CloseOnExec               = unix.CloseOnExec
	CmsgSpace                 = unix.CmsgSpace
	Connect                   = unix.Connect
	Dup2                      = unix.Dup2
	FcntlInt                  = unix.FcntlInt
	Flock                     = unix.Flock
	Fstat                     = unix.Fstat
	Fstatfs                   = unix.Fstatfs
	Getpeername               = unix.Getpeername
	Getrlimit                 = unix.Getrlimit
	Getrusage                 = unix.Getrusage
	Getsockname               = unix.Getsockname
	GetsockoptInt             = unix.GetsockoptInt
	IoctlGetInt               = unix.IoctlGetInt
	Kill                      = unix.Kill
	Listen                    = unix.Listen
	MmapPtr                   = unix.MmapPtr
	Msync                     = unix.Msync
	ParseSocketControlMessage = unix.ParseSocketControlMessage
	ParseUnixRights           = unix.ParseUnixRights
	Read                      = unix.Read
	Recvfrom                  = unix.Recvfrom
	Seek                      = unix.Seek
	Sendto                    = unix.Sendto
	SetNonblock               = unix.SetNonblock
	Setrlimit                 = unix.Setrlimit
	SetsockoptInt             = unix.SetsockoptInt
	Shutdown                  = unix.Shutdown
	SignalName                = unix.SignalName
	Socket                    = unix.Socket
	Statfs                    = unix.Statfs
	Stderr                    = unix.Stderr
	Stdout                    = unix.Stdout
	Uname                     = unix.Uname
	UnixRights                = unix.UnixRights
	Write                     = unix.Write
)

// These are package syscall's, which changes every thread of the process.
var (
	Setgid    = syscall.Setgid
	Setgroups = syscall.Setgroups
	Setuid    = syscall.Setuid
)
