package eventloop

import (
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// The calls that cannot block are raw: they spare the scheduler's bookkeeping.

// forever is the timeout of a wait that has none.
const forever = -1

// epollWait returns how many events it has stored.
//
// A wait begins raw too. If the runtime finds a thread in an ordinary call it hands on the
// thread's processor, and then looks again every 20 µs: a twentieth of a lightly loaded loop's time.
// A raw one keeps the processor, until the runtime preempts it: for a collection, or after 10 to 20 ms.
func epollWait(epoll int, events []unix.EpollEvent, timeoutMS int) int {
	const longestRawWait = 50 // ms; it matters only where the runtime's signals are turned off
	timeout := uintptr(timeoutMS)
	if timeoutMS == forever {
		timeout = longestRawWait
	}
	n, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(epoll), uintptr(unsafe.Pointer(&events[0])), uintptr(len(events)), timeout, 0, 0)
	if errno == 0 && n > 0 {
		return int(n)
	}
	if timeoutMS != forever {
		return 0
	}
	ready, _ := unix.EpollWait(epoll, events, forever) // Only a signal can interrupt it.
	return max(ready, 0)
}

// sleepBriefly is raw too: it is over before the scheduler could use the thread.
func sleepBriefly(d time.Duration) {
	span := unix.NsecToTimespec(d.Nanoseconds())
	_, _, _ = unix.RawSyscall(unix.SYS_NANOSLEEP, uintptr(unsafe.Pointer(&span)), 0, 0) // A signal only shortens it.
}

var epoch = time.Now()

// threadClocks returns the time since some moment, and the thread's CPU time.
func threadClocks() (wall, cpu time.Duration) {
	var used unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &used) // Without it the loop never seems busy.
	return time.Since(epoch), time.Duration(used.Nano())
}

const transferFlags = unix.MSG_DONTWAIT | unix.MSG_NOSIGNAL

// describe appends the vector of some pieces to iovecs, and points header at it.
func describe(header *unix.Msghdr, iovecs []unix.Iovec, pieces [][]byte) []unix.Iovec {
	first := len(iovecs)
	for _, piece := range pieces {
		iovec := unix.Iovec{Base: &piece[0]}
		iovec.SetLen(len(piece))
		iovecs = append(iovecs, iovec)
	}
	*header = unix.Msghdr{Iov: &iovecs[first]}
	header.SetIovlen(len(pieces))
	return iovecs
}

// syscallBatch makes a system call for each transfer.
type syscallBatch struct {
	header  unix.Msghdr
	iovecs  []unix.Iovec
	results []int32
}

func (s *syscallBatch) add(fd int, pieces [][]byte, write bool) {
	plain, vectored := uintptr(unix.SYS_RECVFROM), uintptr(unix.SYS_RECVMSG)
	if write {
		plain, vectored = unix.SYS_SENDTO, unix.SYS_SENDMSG
	}
	var n uintptr
	var errno unix.Errno
	if len(pieces) == 1 {
		n, _, errno = unix.RawSyscall6(plain, uintptr(fd), uintptr(unsafe.Pointer(&pieces[0][0])), uintptr(len(pieces[0])), transferFlags, 0, 0)
	} else {
		s.iovecs = describe(&s.header, s.iovecs[:0], pieces)
		n, _, errno = unix.RawSyscall(vectored, uintptr(fd), uintptr(unsafe.Pointer(&s.header)), transferFlags)
	}
	if errno != 0 {
		n = -uintptr(errno)
	}
	s.results = append(s.results, int32(n))
}

func (s *syscallBatch) run() []int32 {
	results := s.results
	s.results = s.results[:0]
	return results
}

func (s *syscallBatch) close() {}
