package eventloop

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
	setupSingleIssuer = 1 << 12
	setupDeferTaskrun = 1 << 13
	enterGetEvents    = 1 << 0
	offsetSQEs        = 0x10000000

	opSendmsg = 9
	opRecvmsg = 10
	opSend    = 26
	opRecv    = 27
)

type ringParams struct {
	sqEntries, cqEntries, flags uint32
	_                           [7]uint32
	sq                          struct {
		head, tail, _, _, _, _, array, _ uint32
		_                                uint64
	}
	cq struct {
		head, tail, _, _, _, cqes, _, _ uint32
		_                               uint64
	}
}

type submission struct {
	opcode   uint8
	_        [3]uint8
	fd       int32
	_        uint64
	address  uint64
	length   uint32
	msgFlags uint32
	userData uint64
	_        [3]uint64
}

type completion struct {
	userData uint64
	result   int32
	_        uint32
}

// These fail to compile if a layout is not the kernel's.
var (
	_ [120]byte = [unsafe.Sizeof(ringParams{})]byte{}
	_ [64]byte  = [unsafe.Sizeof(submission{})]byte{}
	_ [16]byte  = [unsafe.Sizeof(completion{})]byte{}
)

const ringEntries = 256

// ringBatch makes a batch of transfers with one io_uring call. They are flagged
// not to wait, so all are complete when that call returns.
type ringBatch struct {
	fd             int
	rings, entries []byte
	sqTail         *atomic.Uint32
	cqHead, cqTail *atomic.Uint32
	submissions    *[ringEntries]submission
	completions    *[2 * ringEntries]completion

	queued  uint32
	headers [ringEntries]unix.Msghdr
	iovecs  []unix.Iovec
	results []int32
}

// newRingBatch needs Linux 6.1, for the flags that keep a ring on one thread.
func newRingBatch() (ioBatch, error) {
	params := ringParams{flags: setupSubmitAll | setupSingleIssuer | setupDeferTaskrun}
	fd, _, errno := unix.Syscall(unix.SYS_IO_URING_SETUP, ringEntries, uintptr(unsafe.Pointer(&params)), 0)
	if errno != 0 {
		return nil, fmt.Errorf("the kernel refuses io_uring (%w): use --event-loop=auto", errno)
	}
	r := &ringBatch{fd: int(fd)}
	const prot, flags = unix.PROT_READ | unix.PROT_WRITE, unix.MAP_SHARED | unix.MAP_POPULATE
	length := max(params.sq.array+4*params.sqEntries, params.cq.cqes+uint32(unsafe.Sizeof(*r.completions)))
	var ringsErr, entriesErr error
	r.rings, ringsErr = unix.Mmap(r.fd, 0, int(length), prot, flags)
	r.entries, entriesErr = unix.Mmap(r.fd, offsetSQEs, int(unsafe.Sizeof(*r.submissions)), prot, flags)
	if err := errors.Join(ringsErr, entriesErr); err != nil {
		r.close()
		return nil, err
	}
	word := func(at uint32) *atomic.Uint32 { return (*atomic.Uint32)(unsafe.Pointer(&r.rings[at])) }
	r.sqTail, r.cqHead, r.cqTail = word(params.sq.tail), word(params.cq.head), word(params.cq.tail)
	r.submissions = (*[ringEntries]submission)(unsafe.Pointer(&r.entries[0]))
	r.completions = (*[2 * ringEntries]completion)(unsafe.Pointer(&r.rings[params.cq.cqes]))
	for i := range params.sqEntries {
		word(params.sq.array + 4*i).Store(i)
	}
	return r, nil
}

// add passes addresses as numbers. The connections and the batch keep what they
// point to alive, and the collector does not move it.
func (r *ringBatch) add(fd int, pieces [][]byte, write bool) {
	if r.queued == ringEntries {
		r.submit()
	}
	plain, vectored := uint8(opRecv), uint8(opRecvmsg)
	if write {
		plain, vectored = opSend, opSendmsg
	}
	s := submission{opcode: plain, fd: int32(fd), msgFlags: transferFlags, userData: uint64(len(r.results))}
	if len(pieces) == 1 {
		s.address, s.length = uint64(uintptr(unsafe.Pointer(&pieces[0][0]))), uint32(len(pieces[0]))
	} else {
		header := &r.headers[r.queued]
		r.iovecs = describe(header, r.iovecs, pieces)
		s.opcode, s.address, s.length = vectored, uint64(uintptr(unsafe.Pointer(header))), 1
	}
	r.submissions[(r.sqTail.Load()+r.queued)%ringEntries] = s
	r.queued++
	r.results = append(r.results, 0)
}

func (r *ringBatch) submit() {
	r.sqTail.Add(r.queued)
	for unsent := uintptr(r.queued); r.queued > 0; {
		n, _, errno := unix.RawSyscall6(unix.SYS_IO_URING_ENTER, uintptr(r.fd), unsent, uintptr(r.queued), enterGetEvents, 0, 0)
		switch errno {
		case 0:
			unsent -= n
		case unix.EINTR, unix.EAGAIN, unix.EBUSY:
		default:
			panic(fmt.Errorf("io_uring_enter: %w", errno)) // The ring itself is broken.
		}
		head := r.cqHead.Load()
		for tail := r.cqTail.Load(); head != tail; head++ {
			c := &r.completions[head%uint32(len(r.completions))]
			r.results[c.userData] = c.result
			r.queued--
		}
		r.cqHead.Store(head)
	}
	r.iovecs = r.iovecs[:0]
}

func (r *ringBatch) run() []int32 {
	r.submit()
	results := r.results
	r.results = r.results[:0]
	return results
}

func (r *ringBatch) close() {
	_, _, _ = unix.Munmap(r.rings), unix.Munmap(r.entries), unix.Close(r.fd) // Nothing depends on them now.
}
