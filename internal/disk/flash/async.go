package flash

import (
	"slices"
	"syscall"

	"github.com/warmcached/warmcached/internal/disk"
)

// longestAsync bounds the checksum that an event loop computes in one go.
const longestAsync = 1 << 20

// FileReader reads files for one thread, which does other work meanwhile.
type FileReader interface {
	// Read queues a read, or reports false. It later calls done on that thread, with the count of
	// bytes read and whether the read had to wait.
	Read(file syscall.Conn, b []byte, offset int64, done func(n int, waited bool)) bool
}

// Async runs the reads of one event loop's clients with no other thread, which spares two
// context switches for each. It makes one attempt, and leaves any read that fails to the
// store's goroutines. It is for the loop's thread.
type Async struct {
	files   FileReader
	waiting []*read // for their turn at the disk
	running int
	// missing says that the last read had to wait, so the next one does not try the page cache first.
	// A try that fails starts the disk by itself, and reads that start together are much cheaper.
	missing bool
}

// NewAsync returns nil if files is nil.
func NewAsync(files FileReader) *Async {
	if files == nil {
		return nil
	}
	return &Async{files: files}
}

// expectsMiss reports whether it is not worth trying the page cache first.
func (a *Async) expectsMiss() bool { return a != nil && a.missing }

func (a *Async) add(rd *read) {
	rd.async, a.waiting = a, append(a.waiting, rd)
	a.startWaiting()
}

// startWaiting keeps to the store's limit on reads at the disk: beyond that, starting one could
// block the loop. One may always run, since only its end starts the others.
func (a *Async) startWaiting() {
	n := 0
	for _, rd := range a.waiting {
		r := rd.reader
		if a.running > 0 && r.async.Load() >= int64(r.store.options.Readers) {
			break
		}
		if n++; a.start(rd) {
			a.running++
			r.async.Add(1)
		} else {
			r.enqueue(rd)
		}
	}
	a.waiting = slices.Delete(a.waiting, 0, n)
}

// extent returns the part of the log that a read asks the file for.
func (rd *read) extent() disk.Extent {
	if rd.direct {
		return pagesOf(rd.ref)
	}
	return disk.Extent{Offset: rd.ref.Position, Len: int64(rd.ref.Len())}
}

func (a *Async) start(rd *read) bool {
	s := rd.reader.store
	first, last := s.Span(rd.ref)
	place, ok := s.slots.segment(first)
	if !ok || first != last || rd.ref.Len() > longestAsync {
		return false
	}
	descriptors, extent := place.device.handle().Load(), rd.extent()
	through := descriptors.cached
	if rd.direct {
		through = descriptors.direct
	}
	file, ok := through.(syscall.Conn)
	return ok && a.files.Read(file, rd.buffer[:extent.Len], place.offset()+extent.Offset%s.segmentLen, rd.asyncDone)
}

func (a *Async) end(rd *read, n int, waited bool) {
	r := rd.reader
	a.running--
	r.async.Add(-1)
	if !rd.direct {
		a.missing = waited
	}
	before := int(rd.ref.Position - rd.extent().Offset)
	rd.record, rd.err = rd.ref.parse(rd.buffer[min(before, n):n])
	if rd.err == nil {
		r.store.countRead(rd.ref, nil)
		r.finish(rd)
	} else {
		r.enqueue(rd)
	}
	a.startWaiting()
}
