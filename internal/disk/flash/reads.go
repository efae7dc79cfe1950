package flash

import (
	"errors"
	"slices"
)

// ErrPending says that a record is not there yet. The waiter is woken when it may be.
var ErrPending = errors.New("the read is under way")

// Bounds on what one client reads ahead.
const (
	maxAhead      = 64
	maxAheadBytes = 4 << 20
)

// Reads is the records that one client is waiting for or being sent, in the order in
// which it asks for them. It is for one goroutine at a time.
type Reads struct {
	// Waiter is woken when a Fetch that was pending is worth repeating. Without one,
	// Fetch waits for the disk.
	Waiter Waiter
	// Async, if set, runs the reads in place of the store's goroutines.
	Async *Async

	ahead   []*read
	current *read // the last that was fetched
	lent    []*read
}

// Fetch returns a record, which is valid until the next Fetch or EndTurn.
func (r *Reads) Fetch(s *Store, ref Ref) (Record, error) {
	r.releaseCurrent()
	if r.Waiter == nil {
		r.current = s.reader.newRead(ref)
		s.reader.fill(r.current)
		r.current.done.Store(true)
		return r.current.record, r.current.err
	}
	if i := r.index(ref); i >= 0 { // Those before it were for keys that have changed since.
		r.ahead = drop(r.ahead, i)
	} else {
		if !s.reader.hasMemory(r.Waiter) {
			r.ahead = drop(r.ahead, len(r.ahead)) // Nobody may wait for memory while holding some.
			return Record{}, ErrPending
		}
		r.ahead = slices.Insert(r.ahead, 0, s.reader.newRead(ref))
		s.reader.start(r.ahead[0], r.Async)
	}
	if !s.reader.await(r.ahead[0], r.Waiter) {
		return Record{}, ErrPending
	}
	r.current = r.ahead[0]
	r.ahead = slices.Delete(r.ahead, 0, 1)
	return r.current.record, r.current.err
}

// Fetched returns the record of the last Fetch, if that is ref's and still valid.
func (r *Reads) Fetched(ref Ref) (Record, bool) {
	if r.current == nil || r.current.ref != ref || r.current.err != nil {
		return Record{}, false
	}
	return r.current.record, true
}

// Ahead begins the read for a later Fetch. It reports false if enough are under way.
func (r *Reads) Ahead(s *Store, ref Ref) bool {
	if r.index(ref) >= 0 {
		return true
	}
	bytes := ref.Len()
	for _, rd := range r.ahead {
		bytes += rd.ref.Len()
	}
	if len(r.ahead) >= maxAhead || bytes > maxAheadBytes || s.ShortOfMemory() {
		return false
	}
	rd := s.reader.newRead(ref)
	r.ahead = append(r.ahead, rd)
	s.reader.start(rd, r.Async)
	return true
}

func (r *Reads) index(ref Ref) int {
	return slices.IndexFunc(r.ahead, func(rd *read) bool { return rd.ref == ref })
}

// Lend keeps the record of the last Fetch valid until Sent.
func (r *Reads) Lend() { r.lent, r.current = append(r.lent, r.current), nil }

// Sent frees the records that were lent.
func (r *Reads) Sent() {
	if len(r.lent) > 0 {
		r.lent = drop(r.lent, len(r.lent))
	}
}

// Holding reports whether any buffer is waiting for the client, and not for the disk.
func (r *Reads) Holding() bool { return len(r.lent) > 0 || len(r.ahead) > 0 && r.ahead[0].done.Load() }

// EndTurn ends a client's turn. It frees the last record, and those read ahead unless requests are left.
func (r *Reads) EndTurn(requestsLeft bool) {
	r.releaseCurrent()
	if !requestsLeft {
		r.ahead = drop(r.ahead, len(r.ahead))
	}
}

func (r *Reads) releaseCurrent() {
	if r.current != nil {
		r.current.release()
		r.current = nil
	}
}

// drop releases the first n reads.
func drop(reads []*read, n int) []*read {
	for _, rd := range reads[:n] {
		rd.release()
	}
	return slices.Delete(reads, 0, n)
}
