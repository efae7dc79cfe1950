package eventloop

import (
	"slices"
	"syscall"

	"github.com/warmcached/warmcached/internal/sys/uring"
)

// fileRing implements [FileReader]. It has a ring of its own, since its reads outlast a turn.
type fileRing struct {
	wakeup  int         // the loop's eventfd
	ring    *uring.Ring // nil until the first read
	refused bool        // the kernel gave no ring

	reads   []fileRead // by the ID of their submissions
	free    []int      // IDs
	queued  []int      // IDs
	running int
}

type fileRead struct {
	file   syscall.Conn
	buffer []byte
	offset int64
	done   func(n int, waited bool)
}

// Read implements [FileReader].
func (f *fileRing) Read(file syscall.Conn, b []byte, offset int64, done func(n int, waited bool)) bool {
	if f.ring == nil && !f.refused {
		f.open()
	}
	if len(f.free) == 0 {
		return false
	}
	id := f.free[len(f.free)-1]
	f.free, f.queued = f.free[:len(f.free)-1], append(f.queued, id)
	f.reads[id] = fileRead{file, b, offset, done}
	return true
}

func (f *fileRing) open() {
	ring, err := uring.New()
	if err == nil && ring.SignalTo(f.wakeup) != nil {
		ring.Close()
		ring = nil
	}
	if f.refused = ring == nil; f.refused {
		return
	}
	f.ring, f.reads = ring, make([]fileRead, uring.Entries)
	for id := range f.reads {
		f.free = append(f.free, id)
	}
}

// submit starts the queued reads, with one system call for each file.
func (f *fileRing) submit() {
	for len(f.queued) > 0 {
		first := f.queued[0]
		// The kernel takes its own reference to the file before Control lets anyone close the descriptor.
		raw, err := f.reads[first].file.SyscallConn()
		if err == nil {
			err = raw.Control(f.submitFirstFile)
		}
		if err != nil {
			f.queued = slices.Delete(f.queued, 0, 1)
			f.end(first, 0, false)
		}
		f.endCompleted(false)
	}
}

func (f *fileRing) submitFirstFile(fd uintptr) {
	file, others := f.reads[f.queued[0]].file, f.queued[:0]
	for _, id := range f.queued {
		read := &f.reads[id]
		if read.file != file {
			others = append(others, id)
			continue
		}
		f.ring.Queue(&uring.Submission{
			Op: uring.Read, FD: int32(fd), Offset: uint64(read.offset),
			Address: uring.Address(&read.buffer[0]), Length: uint32(len(read.buffer)), ID: uint64(id),
		})
		f.running++
	}
	f.queued = others
	f.ring.Submit()
}

// collectIntervalMS is the longest that a loop may sleep while reads are running. The kernel signals
// only when its queue of finished reads stops being empty. If another core is adding to that queue,
// collect can fail to empty it, and no read is signalled from then on.
const collectIntervalMS = 5

// busy reports whether any read is running. The ring can be nil.
func (f *fileRing) busy() bool { return f != nil && f.running > 0 }

// needsCollecting reports whether a read may have ended, with or without a signal.
func (f *fileRing) needsCollecting() bool { return f.busy() && f.ring.NeedsProgress() }

// collect ends the reads that the disk has answered. It must follow each read of the eventfd.
func (f *fileRing) collect() {
	// One call ends only some of them. The flag can also be stale, so the calls are bounded.
	for calls := 0; calls <= f.running && f.ring.NeedsProgress(); calls++ {
		f.ring.Progress(0)
	}
	f.endCompleted(true)
}

func (f *fileRing) endCompleted(waited bool) {
	for c := range f.ring.Completions {
		f.running--
		f.end(int(c.ID), max(int(c.Result), 0), waited)
	}
}

func (f *fileRing) end(id, n int, waited bool) {
	done := f.reads[id].done
	f.reads[id], f.free = fileRead{}, append(f.free, id)
	done(n, waited)
}

// close ends every read, however long the disk takes: until then the kernel may write to its buffer.
func (f *fileRing) close() {
	if f.ring == nil {
		return
	}
	for f.submit(); f.running > 0; f.submit() {
		f.ring.Progress(1)
		f.endCompleted(true)
	}
	f.ring.Close()
}
