package eventloop

import (
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/warmcached/warmcached/internal/sys/uring"
)

// ringBatch makes a batch of transfers with one io_uring call. They are flagged
// not to wait, so all are complete when that call returns.
type ringBatch struct {
	ring    *uring.Ring
	queued  int
	headers [uring.Entries]unix.Msghdr
	iovecs  []unix.Iovec
	results []int32
}

func newRingBatch() (ioBatch, error) {
	ring, err := uring.New()
	if err != nil {
		return nil, fmt.Errorf("the kernel refuses io_uring (%w): use --event-loop=auto", err)
	}
	return &ringBatch{ring: ring}, nil
}

// add relies on the connections and the batch to keep the pieces alive.
func (r *ringBatch) add(fd int, pieces [][]byte, write bool) {
	if r.queued == uring.Entries {
		r.submit()
	}
	plain, vectored := uring.Recv, uring.Recvmsg
	if write {
		plain, vectored = uring.Send, uring.Sendmsg
	}
	s := uring.Submission{Op: plain, FD: int32(fd), MsgFlags: transferFlags, ID: uint64(len(r.results))}
	if len(pieces) == 1 {
		s.Address, s.Length = uring.Address(&pieces[0][0]), uint32(len(pieces[0]))
	} else {
		header := &r.headers[r.queued]
		r.iovecs = describe(header, r.iovecs, pieces)
		s.Op, s.Address, s.Length = vectored, uring.Address(header), 1
	}
	r.ring.Queue(&s)
	r.queued++
	r.results = append(r.results, 0)
}

func (r *ringBatch) submit() {
	for r.queued > 0 {
		r.ring.Run(r.queued)
		for c := range r.ring.Completions {
			r.results[c.ID] = c.Result
			r.queued--
		}
	}
	r.iovecs = r.iovecs[:0]
}

func (r *ringBatch) run() []int32 {
	r.submit()
	results := r.results
	r.results = r.results[:0]
	return results
}

func (r *ringBatch) close() { r.ring.Close() }
