package flash

import (
	"errors"
	"io"
	"math/bits"
	"sync"
	"sync/atomic"

	"github.com/warmcached/warmcached/internal/disk"
)

// Waiter is a client that waits for a read, or for memory.
type Waiter interface {
	// Wake says that it is worth trying again. It must not block.
	Wake()
}

// read is the reading of one record.
type read struct {
	reader *reader
	ref    Ref
	direct bool // it bypasses the page cache
	buffer []byte
	record Record
	err    error
	done   atomic.Bool

	async     *Async                   // that last ran it
	asyncDone func(n int, waited bool) // calls that one's end

	// The reader's lock guards these.
	waiter    Waiter
	abandoned bool
}

// reader runs a store's reads on goroutines of its own, within a limit on their memory.
type reader struct {
	store      *Store
	admission  admission
	held       atomic.Int64 // bytes of buffers
	queued     atomic.Int64 // reads that have yet to end
	async      atomic.Int64 // those that an [Async] has at the disk
	hasWaiters atomic.Bool
	pools      [4 * bits.UintSize]sync.Pool // of *read, by sizeClass

	mu      sync.Mutex
	work    sync.Cond
	queue   []*read
	started int
	idle    int
	stopped bool
	waiters map[Waiter]struct{} // for memory
	running sync.WaitGroup
}

func (r *reader) init(s *Store) { r.store, r.work.L, r.waiters = s, &r.mu, map[Waiter]struct{}{} }

// sizeClass rounds a number of pages up by at most a quarter.
func sizeClass(pages int) (class, rounded int) {
	shift := max(bits.Len(uint(pages-1))-3, 0)
	steps := (pages-1)>>shift + 1
	return 4*shift + steps, steps << shift
}

// pagesOf returns the whole pages of the log that a record is in.
func pagesOf(ref Ref) disk.Extent {
	start := ref.Position &^ (disk.PageSize - 1)
	return disk.Extent{Offset: start, Len: disk.AlignUp(ref.End(), disk.PageSize) - start}
}

func (r *reader) newRead(ref Ref) *read {
	class, pages := sizeClass(int(pagesOf(ref).Len / disk.PageSize))
	rd, _ := r.pools[class].Get().(*read)
	if rd == nil {
		rd = &read{reader: r, buffer: disk.Buffer(pages * disk.PageSize)}
		rd.asyncDone = func(n int, waited bool) { rd.async.end(rd, n, waited) }
	}
	rd.ref, rd.direct, rd.waiter, rd.abandoned = ref, r.admission.bypasses(r.store, ref), nil, false
	rd.done.Store(false)
	r.held.Add(int64(len(rd.buffer)))
	return rd
}

// free takes back a read that is done.
func (r *reader) free(rd *read) {
	class, _ := sizeClass(len(rd.buffer) / disk.PageSize)
	r.held.Add(-int64(len(rd.buffer)))
	r.pools[class].Put(rd)
	if !r.hasWaiters.Load() {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.hasWaiters.Store(false)
	for waiter := range r.waiters {
		waiter.Wake()
	}
	clear(r.waiters)
}

// hasMemory reports whether a read may begin. If not, it wakes the waiter once that may
// have changed. It checks again after it has registered the waiter, or it could miss a free in between.
func (r *reader) hasMemory(waiter Waiter) bool {
	limit := r.store.options.ReadMemory
	if r.held.Load() < limit {
		return true
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.hasWaiters.Store(true)
	r.waiters[waiter] = struct{}{}
	return r.held.Load() < limit
}

// start takes the record from the page cache if it is there, and else queues the read:
// with async if that is not nil.
func (r *reader) start(rd *read, async *Async) {
	// Even a read that does not wait starts the disk's read, and that can block if the disk's queue is full.
	mayTry := !rd.direct && r.queued.Load() < int64(r.store.options.Readers)
	if mayTry && !async.expectsMiss() && r.readThroughCache(rd, readIfCached) {
		rd.done.Store(true)
		return
	}
	r.queued.Add(1)
	if async != nil {
		async.add(rd)
	} else {
		r.enqueue(rd)
	}
}

// enqueue gives a read to the goroutines.
func (r *reader) enqueue(rd *read) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.queue = append(r.queue, rd)
	if len(r.queue) > r.idle && r.started < r.store.options.Readers && !r.stopped {
		r.started++
		r.running.Go(r.serve)
	}
	r.work.Signal()
}

func (r *reader) serve() {
	for rd := r.next(); rd != nil; rd = r.next() {
		r.fill(rd)
		r.finish(rd)
	}
}

// finish passes a queued read, which has its outcome, to its client.
func (r *reader) finish(rd *read) {
	r.queued.Add(-1)
	r.mu.Lock()
	waiter, abandoned := rd.waiter, rd.abandoned
	rd.done.Store(true)
	r.mu.Unlock()
	if abandoned {
		r.store.Counters.ReadsAbandoned.Add(1)
		r.free(rd)
	} else if waiter != nil {
		waiter.Wake()
	}
}

// next returns the next read, or nil once the reader has been stopped.
func (r *reader) next() *read {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.idle++
	for len(r.queue) == 0 && !r.stopped {
		r.work.Wait()
	}
	r.idle--
	if r.stopped {
		return nil
	}
	rd := r.queue[0]
	r.queue[0], r.queue = nil, r.queue[1:]
	return rd
}

// await reports whether a read is done. If not, it wakes the waiter once it is.
func (r *reader) await(rd *read, waiter Waiter) bool {
	if rd.done.Load() {
		return true
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	rd.waiter = waiter
	return rd.done.Load()
}

// release frees a read, or has it freed once the disk is done with its buffer.
func (rd *read) release() {
	r := rd.reader
	done := rd.done.Load()
	if !done {
		r.mu.Lock()
		done, rd.abandoned = rd.done.Load(), true
		r.mu.Unlock()
	}
	if done {
		r.free(rd)
	}
}

func (r *reader) readThroughCache(rd *read, do access) bool {
	s, b := r.store, rd.buffer[:rd.ref.Len()]
	_, rd.err = s.transfer(b, rd.ref.Position, s.logSlot, do)
	if rd.err == nil {
		rd.record, rd.err = rd.ref.parse(b)
	}
	if rd.err == nil {
		s.countRead(rd.ref, nil)
	}
	return rd.err == nil
}

// fill waits for the disk. Writes go past the page cache, which can be left with what
// a slot held before, so only a direct read can show that a record is damaged.
func (r *reader) fill(rd *read) {
	if !rd.direct && r.readThroughCache(rd, readCached) {
		return
	}
	s, pages := r.store, pagesOf(rd.ref)
	n, err := s.transfer(rd.buffer[:pages.Len], pages.Offset, s.logSlot, readDirect)
	rd.record, rd.err = s.parse(rd.ref, rd.buffer[:n], pages.Offset, err)
}

// parse returns a record from the bytes that a read of the log from start has given.
func (s *Store) parse(ref Ref, b []byte, start int64, readErr error) (Record, error) {
	record, err := ref.parse(b[min(ref.Position-start, int64(len(b))):])
	switch {
	case err == nil:
	case !s.Has(ref):
		err = ErrGone
	case readErr != nil && !errors.Is(readErr, io.EOF):
		err = readErr
	}
	s.countRead(ref, err)
	return record, err
}

func (s *Store) countRead(ref Ref, err error) {
	switch {
	case err == nil:
		s.Counters.RecordsRead.Add(1)
		s.Counters.BytesRead.Add(int64(ref.Len()))
	case errors.Is(err, disk.ErrDamaged):
		s.Counters.BadChecksums.Add(1)
	case !errors.Is(err, ErrGone):
		s.Counters.ReadErrors.Add(1)
	}
}

func (r *reader) stop() {
	r.mu.Lock()
	r.stopped = true
	r.mu.Unlock()
	r.work.Broadcast()
	r.running.Wait()
}

// Queued returns how many reads are waiting for the disk.
func (s *Store) Queued() int64 { return s.reader.queued.Load() }

// ShortOfMemory reports whether over half of the memory for reads is in use.
func (s *Store) ShortOfMemory() bool { return s.reader.held.Load() > s.options.ReadMemory/2 }

// ReadEach reads records that are in the order of the log, neighbours together. A record
// is valid only during its call of visit, which returns false to stop.
func (s *Store) ReadEach(refs []Ref, visit func(Ref, Record, error) bool) {
	const longestRead, longestGap = 1 << 20, 64 << 10
	var buffer []byte
	for len(refs) > 0 {
		n, start := 1, pagesOf(refs[0]).Offset
		for n < len(refs) && refs[n].End()-start <= longestRead && refs[n].Position >= refs[n-1].End() && refs[n].Position-refs[n-1].End() <= longestGap {
			n++
		}
		length := int(pagesOf(refs[n-1]).End() - start)
		if length > len(buffer) {
			buffer = disk.Buffer(max(length, longestRead+disk.PageSize))
		}
		done, err := s.transfer(buffer[:length], start, s.logSlot, readDirect)
		if err != nil && n > 1 { // The fault must not cost the records after it.
			n = 1
		}
		for _, ref := range refs[:n] {
			if record, err := s.parse(ref, buffer[:done], start, err); !visit(ref, record, err) {
				return
			}
		}
		refs = refs[n:]
	}
}
