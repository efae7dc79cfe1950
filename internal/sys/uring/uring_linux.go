package uring

import (
	"errors"
	"fmt"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

// From linux/io_uring.h.
const (
	setupSubmitAll    = 1 << 7
	setupTaskrunFlag  = 1 << 9
	setupSingleIssuer = 1 << 12
	setupDeferTaskrun = 1 << 13
	enterGetEvents    = 1 << 0
	flagTaskrun       = 1 << 2
	registerEventfd   = 4
	offsetSQEs        = 0x10000000
)

// Op is what a submission does.
type Op uint8

// The operations.
const (
	Sendmsg Op = 9
	Recvmsg Op = 10
	Read    Op = 22
	Send    Op = 26
	Recv    Op = 27
)

type params struct {
	sqEntries, cqEntries, flags uint32
	_                           [7]uint32
	sq                          struct {
		head, tail, _, _, flags, _, array, _ uint32
		_                                    uint64
	}
	cq struct {
		head, tail, _, _, _, cqes, _, _ uint32
		_                               uint64
	}
}

// Submission is a request. Its address is only a number, so the caller must keep what it
// points to alive until the completion. The collector does not move it.
type Submission struct {
	Op       Op
	_        [3]uint8
	FD       int32
	Offset   uint64
	Address  uint64
	Length   uint32
	MsgFlags uint32
	ID       uint64 // comes back in the completion
	_        [3]uint64
}

// Completion is the end of a request.
type Completion struct {
	ID     uint64
	Result int32 // a count of bytes, or minus an errno
	_      uint32
}

// These fail to compile if a layout is not the kernel's.
var (
	_ [120]byte = [unsafe.Sizeof(params{})]byte{}
	_ [64]byte  = [unsafe.Sizeof(Submission{})]byte{}
	_ [16]byte  = [unsafe.Sizeof(Completion{})]byte{}
)

// Address returns the Address of a submission that refers to p, which must be on the heap.
func Address[T byte | unix.Msghdr](p *T) uint64 { return uint64(uintptr(unsafe.Pointer(p))) }

// Entries is the most requests that may be queued or running at once.
const Entries = 256

// Ring is a pair of queues. Only the thread that made it may use it.
type Ring struct {
	fd                      int
	rings, entries          []byte
	sqHead, sqTail, sqFlags *atomic.Uint32
	cqHead, cqTail          *atomic.Uint32
	submissions             *[Entries]Submission
	completions             *[2 * Entries]Completion
	queued                  uint32 // the tail, once the kernel is told
}

// New needs Linux 6.1, for the flags that keep a ring on one thread.
func New() (*Ring, error) {
	p := params{flags: setupSubmitAll | setupSingleIssuer | setupDeferTaskrun | setupTaskrunFlag}
	fd, _, errno := unix.Syscall(unix.SYS_IO_URING_SETUP, Entries, uintptr(unsafe.Pointer(&p)), 0)
	if errno != 0 {
		return nil, errno
	}
	r := &Ring{fd: int(fd)}
	const prot, flags = unix.PROT_READ | unix.PROT_WRITE, unix.MAP_SHARED | unix.MAP_POPULATE
	length := max(p.sq.array+4*p.sqEntries, p.cq.cqes+uint32(unsafe.Sizeof(*r.completions)))
	var ringsErr, entriesErr error
	r.rings, ringsErr = unix.Mmap(r.fd, 0, int(length), prot, flags)
	r.entries, entriesErr = unix.Mmap(r.fd, offsetSQEs, int(unsafe.Sizeof(*r.submissions)), prot, flags)
	if err := errors.Join(ringsErr, entriesErr); err != nil {
		r.Close()
		return nil, err
	}
	word := func(at uint32) *atomic.Uint32 { return (*atomic.Uint32)(unsafe.Pointer(&r.rings[at])) }
	r.sqHead, r.sqTail, r.sqFlags = word(p.sq.head), word(p.sq.tail), word(p.sq.flags)
	r.cqHead, r.cqTail = word(p.cq.head), word(p.cq.tail)
	r.submissions = (*[Entries]Submission)(unsafe.Pointer(&r.entries[0]))
	r.completions = (*[2 * Entries]Completion)(unsafe.Pointer(&r.rings[p.cq.cqes]))
	for i := range p.sqEntries {
		word(p.sq.array + 4*i).Store(i)
	}
	return r, nil
}

// SignalTo has an eventfd signalled whenever a request has ended, or needs a call of Progress.
func (r *Ring) SignalTo(eventfd int) error {
	fd := int32(eventfd)
	if _, _, errno := unix.Syscall6(unix.SYS_IO_URING_REGISTER, uintptr(r.fd), registerEventfd, uintptr(unsafe.Pointer(&fd)), 1, 0, 0); errno != 0 {
		return errno
	}
	return nil
}

// Queue adds a request, for the next Run or Submit.
func (r *Ring) Queue(s *Submission) {
	r.submissions[r.queued%Entries] = *s
	r.queued++
}

// unsent shows the queued requests to the kernel, and returns how many it has yet to take.
func (r *Ring) unsent() uintptr {
	r.sqTail.Store(r.queued)
	return uintptr(r.queued - r.sqHead.Load())
}

// Run starts the queued requests, and waits for so many completions, unless a signal comes
// first. It hides from the scheduler, so it is only for requests that cannot block.
func (r *Ring) Run(completions int) {
	_, _, errno := unix.RawSyscall6(unix.SYS_IO_URING_ENTER, uintptr(r.fd), r.unsent(), uintptr(completions), enterGetEvents, 0, 0)
	check(errno)
}

// Submit starts the queued requests. Those that need not wait have ended when it returns.
func (r *Ring) Submit() {
	for unsent := r.unsent(); unsent > 0; unsent = r.unsent() {
		_, _, errno := unix.Syscall6(unix.SYS_IO_URING_ENTER, uintptr(r.fd), unsent, 0, 0, 0, 0)
		check(errno)
	}
}

// NeedsProgress reports whether a request may be waiting for a call of Progress.
func (r *Ring) NeedsProgress() bool { return r.sqFlags.Load()&flagTaskrun != 0 }

// Progress lets the kernel finish some of the requests whose wait is over. It then waits for so
// many completions, unless a signal comes first.
func (r *Ring) Progress(completions int) {
	_, _, errno := unix.Syscall6(unix.SYS_IO_URING_ENTER, uintptr(r.fd), 0, uintptr(completions), enterGetEvents, 0, 0)
	check(errno)
}

func check(errno unix.Errno) {
	if errno != 0 && errno != unix.EINTR && errno != unix.EAGAIN && errno != unix.EBUSY {
		panic(fmt.Errorf("io_uring_enter: %w", errno)) // The ring itself is broken.
	}
}

// Completions yields the requests that have ended, and forgets them. The loop's body must not stop early.
func (r *Ring) Completions(yield func(Completion) bool) {
	head := r.cqHead.Load()
	for tail := r.cqTail.Load(); head != tail; head++ {
		yield(r.completions[head%uint32(len(r.completions))])
	}
	r.cqHead.Store(head)
}

// Close frees the ring. No request may be running.
func (r *Ring) Close() {
	_, _, _ = unix.Munmap(r.rings), unix.Munmap(r.entries), unix.Close(r.fd) // Nothing depends on them now.
}
