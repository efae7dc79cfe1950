package flash

import (
	"bytes"
	"errors"
	"io"
	"path/filepath"
	"slices"
	"syscall"
	"testing"

	"github.com/warmcached/warmcached/internal/disk"
)

// modelCache is a real file system with a page cache that has everything or nothing.
type modelCache struct {
	disk.OS
	full  bool
	tries int // of ReadCached
}

type modelFile struct {
	disk.File
	syscall.Conn
	cache  *modelCache
	direct bool
}

func (m *modelCache) Open(path string, flags disk.Flags) (disk.File, error) {
	file, err := m.OS.Open(path, flags)
	if err != nil {
		return nil, err
	}
	return &modelFile{File: file, cache: m, direct: flags&disk.Direct != 0}, nil
}

func (f *modelFile) MayBeCached(int64) bool { return f.cache.full }

func (f *modelFile) ReadCached(b []byte, offset int64) bool {
	f.cache.tries++
	_, err := f.ReadAt(b, offset)
	return f.cache.full && err == nil
}

// asyncRig is a client on a loop that ends a read only when the test says so.
type asyncRig struct {
	t       *testing.T
	cache   *modelCache
	store   *Store
	reads   Reads
	queue   []queuedRead
	refuses bool
	woken   chan struct{}
}

type queuedRead struct {
	file   *modelFile
	buffer []byte
	offset int64
	done   func(int, bool)
}

func newAsyncRig(t *testing.T) *asyncRig {
	r := &asyncRig{t: t, cache: new(modelCache), woken: make(chan struct{}, 1)}
	r.store = open(t, r.cache, File{Path: filepath.Join(t.TempDir(), "f"), Size: 128 * mb})
	r.reads = Reads{Waiter: r, Async: NewAsync(r)}
	return r
}

func (r *asyncRig) Read(file syscall.Conn, b []byte, offset int64, done func(int, bool)) bool {
	if !r.refuses {
		r.queue = append(r.queue, queuedRead{file.(*modelFile), b, offset, done})
	}
	return !r.refuses
}

func (r *asyncRig) Wake() {
	select {
	case r.woken <- struct{}{}:
	default:
	}
}

// end ends the oldest read. harm may change its bytes, and returns how many count.
func (r *asyncRig) end(harm func([]byte) int) {
	read := r.queue[0]
	r.queue = r.queue[1:]
	if _, err := read.file.ReadAt(read.buffer, read.offset); !errors.Is(err, io.EOF) {
		must(r.t, err)
	}
	read.done(harm(read.buffer), !r.cache.full)
}

func unharmed(b []byte) int { return len(b) }

// expect fetches record n, and reports whether the loop read it past the page cache.
func (r *asyncRig) expect(refs []Ref, n int, harm func([]byte) int) (direct bool) {
	r.t.Helper()
	record, err := r.reads.Fetch(r.store, refs[n])
	for ; errors.Is(err, ErrPending); record, err = r.reads.Fetch(r.store, refs[n]) {
		if len(r.queue) > 0 {
			direct = r.queue[0].file.direct
			r.end(harm)
		} else {
			<-r.woken
		}
	}
	if err != nil || !bytes.Equal(record.Value, valueOf(n, refs[n].ValueLen)) {
		r.t.Fatalf("record %d is wrong: %v", n, err)
	}
	return direct
}

func TestAsyncReadsNeedNoGoroutine(t *testing.T) {
	r := newAsyncRig(t)
	refs := write(t, r.store, 1, 5000, 100_000, 300_000)
	for n := range refs {
		r.expect(refs, n, unharmed)
	}
	if s := r.store; s.reader.started != 0 || s.Queued() != 0 || s.Counters.RecordsRead.Load() != int64(len(refs)) {
		t.Errorf("%d goroutines, %d reads queued, %d counted", s.reader.started, s.Queued(), s.Counters.RecordsRead.Load())
	}
}

func TestAsyncReadThatFailsIsRepeatedAndCostsNoItem(t *testing.T) {
	r := newAsyncRig(t)
	refs := write(t, r.store, 5000, 300_000, 600_000, 2*mb) // The last two span segments.
	for _, harm := range []func([]byte) int{
		func([]byte) int { return 0 },
		func(b []byte) int { return len(b) / 2 },
		func(b []byte) int { b[len(b)/2]++; return len(b) },
	} {
		for n := range refs {
			r.expect(refs, n, harm)
		}
	}
	r.refuses = true
	r.expect(refs, 0, nil)
	if bad := r.store.Counters.BadChecksums.Load(); bad != 0 || r.store.Queued() != 0 {
		t.Errorf("%d bad checksums, %d reads queued", bad, r.store.Queued())
	}
}

func TestAsyncReadsKeepToTheLimitAndAllEnd(t *testing.T) {
	r := newAsyncRig(t)
	refs, limit := write(t, r.store, slices.Repeat([]int{100}, maxAhead)...), r.store.options.Readers
	other := Reads{Waiter: r, Async: NewAsync(r)}
	for _, ref := range refs {
		r.reads.Ahead(r.store, ref)
	}
	if len(r.queue) != limit {
		t.Fatalf("%d reads are at the disk", len(r.queue))
	}
	other.Ahead(r.store, refs[0])
	if len(r.queue) != limit+1 {
		t.Fatal("another loop has a read that nothing will start")
	}
	r.reads.EndTurn(false)
	other.EndTurn(false)
	if held := r.store.reader.held.Load(); held < maxAhead*disk.PageSize {
		t.Fatalf("only %d bytes of buffers are kept for the disk", held)
	}
	for len(r.queue) > 0 {
		r.end(unharmed)
	}
	if held := r.store.reader.held.Load(); held != 0 || r.store.Queued() != 0 {
		t.Errorf("%d bytes are held, %d reads queued", held, r.store.Queued())
	}
}

func TestPageCacheIsTriedFirstOnlyWhileItHasTheRecords(t *testing.T) {
	r := newAsyncRig(t)
	refs := write(t, r.store, 100)
	for _, step := range []struct {
		full  bool
		tries int
	}{{false, 1}, {true, 4}} {
		r.cache.full, r.cache.tries = step.full, 0
		for range 5 {
			r.expect(refs, 0, unharmed)
		}
		if r.cache.tries != step.tries {
			t.Errorf("%+v: %d tries", step, r.cache.tries)
		}
	}
}

func TestLongRecordEntersThePageCacheAtItsSecondMiss(t *testing.T) {
	r := newAsyncRig(t)
	refs := write(t, r.store, 5000, 100_000, 300_000, 70_000)
	for n, want := range [][2]bool{{false, false}, {true, false}, {true, true}} {
		if got := [2]bool{r.expect(refs, n, unharmed), r.expect(refs, n, unharmed)}; got != want {
			t.Errorf("record %d: direct %v, want %v", n, got, want)
		}
	}
	r.cache.full = true
	if r.expect(refs, 3, unharmed) {
		t.Error("a record that the page cache has was read from the disk")
	}
}
