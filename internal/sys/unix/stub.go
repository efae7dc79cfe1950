//go:build !linux && !darwin

package unix

import (
	"errors"
	"syscall"
	"unsafe"
)

const hasCalls = false

var errStub = errors.ErrUnsupported

// The types, with only the fields that are used.
type (
	FileStat = Stat_t
	PollFd   struct {
		Fd              int32
		Events, Revents int16
	}
	RawSockaddrUnix struct{ Path [104]int8 }
	Rlimit          struct{ Cur, Max uint64 }
	Rusage          struct {
		Utime, Stime syscall.Timeval
		Maxrss       int64
	}
	Sockaddr      = syscall.Sockaddr
	SockaddrInet4 = syscall.SockaddrInet4
	SockaddrInet6 = syscall.SockaddrInet6
	SockaddrUnix  = syscall.SockaddrUnix
	Stat_t        struct {
		Ino, Nlink     uint64
		Mode, Uid, Gid uint32
		Blocks         int64
		Btim, Ctim     syscall.Timespec
	}
	Statfs_t struct{ Type, Bsize, Blocks, Bavail uint64 }
	Utsname  struct{ Sysname, Release [1]byte }
	Xucred   struct{ Uid uint32 }
)

// The constants. No system sees their values, but for O_NOFOLLOW, which is 0.
const (
	O_NOFOLLOW = iota
	F_DUPFD_CLOEXEC
	F_NOCACHE
	F_RDAHEAD
	LOCAL_PEERCRED
	LOCK_EX
	LOCK_NB
	LOCK_SH
	LOCK_UN
	MADV_RANDOM
	MADV_WILLNEED
	MAP_ANON
	MAP_FIXED
	MAP_PRIVATE
	MAP_SHARED
	MSG_CTRUNC
	MS_SYNC
	POLLHUP
	POLLIN
	POLLOUT
	PROT_READ
	PROT_WRITE
	RLIMIT_AS
	RLIMIT_CORE
	RLIMIT_MEMLOCK
	RLIMIT_NOFILE
	RLIM_INFINITY
	RUSAGE_SELF
	SEEK_DATA
	SOL_LOCAL
	SO_TYPE
	W_OK
	X_OK
)

// Signals that never come.
const (
	SIGCONT syscall.Signal = -1 - iota
	SIGSTOP
	SIGUSR1
	SIGUSR2
)

// The standard descriptors.
var Stdout, Stderr = 1, 2

func Accept(int) (int, Sockaddr, error)                    { return -1, nil, errStub }
func Access(string, uint32) error                          { return errStub }
func Bind(int, Sockaddr) error                             { return errStub }
func ByteSliceToString([]byte) string                      { return "" }
func Close(int) error                                      { return errStub }
func CloseOnExec(int)                                      {}
func CmsgSpace(int) int                                    { return 0 }
func Connect(int, Sockaddr) error                          { return errStub }
func Dup2(int, int) error                                  { return errStub }
func FcntlInt(uintptr, int, int) (int, error)              { return -1, errStub }
func Flock(int, int) error                                 { return errStub }
func Fstat(int, *Stat_t) error                             { return errStub }
func Fstatfs(int, *Statfs_t) error                         { return errStub }
func Getpeername(int) (Sockaddr, error)                    { return nil, errStub }
func Getrlimit(int, *Rlimit) error                         { return errStub }
func Getrusage(int, *Rusage) error                         { return errStub }
func Getsockname(int) (Sockaddr, error)                    { return nil, errStub }
func GetsockoptInt(int, int, int) (int, error)             { return 0, errStub }
func GetsockoptXucred(int, int, int) (*Xucred, error)      { return nil, errStub }
func IoctlGetInt(int, uint) (int, error)                   { return 0, errStub }
func Kill(int, syscall.Signal) error                       { return errStub }
func Listen(int, int) error                                { return errStub }
func Madvise([]byte, int) error                            { return errStub }
func Mlock([]byte) error                                   { return errStub }
func Msync([]byte, int) error                              { return errStub }
func NewSession() *syscall.SysProcAttr                     { return nil }
func ParseSocketControlMessage([]byte) ([]struct{}, error) { return nil, errStub }
func ParseUnixRights(*struct{}) ([]int, error)             { return nil, errStub }
func Poll([]PollFd, int) (int, error)                      { return 0, errStub }
func Read(int, []byte) (int, error)                        { return 0, errStub }
func Recvfrom(int, []byte, int) (int, Sockaddr, error)     { return 0, nil, errStub }
func Seek(int, int64, int) (int64, error)                  { return 0, errStub }
func Sendto(int, []byte, int, Sockaddr) error              { return errStub }
func SetNonblock(int, bool) error                          { return errStub }
func Setgid(int) error                                     { return errStub }
func Setgroups([]int) error                                { return errStub }
func Setrlimit(int, *Rlimit) error                         { return errStub }
func SetsockoptInt(int, int, int, int) error               { return errStub }
func Setuid(int) error                                     { return errStub }
func Shutdown(int, int) error                              { return errStub }
func SignalName(syscall.Signal) string                     { return "" }
func Socket(int, int, int) (int, error)                    { return -1, errStub }
func Statfs(string, *Statfs_t) error                       { return errStub }
func Sysctl(string) (string, error)                        { return "", errStub }
func Uname(*Utsname) error                                 { return errStub }
func UnixRights(...int) []byte                             { return nil }
func Write(int, []byte) (int, error)                       { return 0, errStub }

func MmapPtr(int, int64, unsafe.Pointer, uintptr, int, int) (unsafe.Pointer, error) {
	return nil, errStub
}
