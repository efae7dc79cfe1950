package eventloop

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/warmcached/warmcached/internal/sys/uring"
)

// fileLoop is a loop whose handler runs a test's function.
type fileLoop struct {
	Loop
	t     *testing.T
	serve func(FileReader)
	ended chan endedRead
}

type endedRead struct {
	got    string
	waited bool
}

func (l *fileLoop) Serve([]*Conn)     { l.serve(l.Files()) }
func (*fileLoop) Sent([]*Conn)        {}
func (*fileLoop) Closed(*Conn, error) {}

func newFileLoop(t *testing.T) *fileLoop {
	if _, err := Choose(string(IOUring)); err != nil {
		t.Skip(err)
	}
	l := &fileLoop{t: t, ended: make(chan endedRead, uring.Entries)}
	var err error
	l.Loop, err = New(IOUring, l, new(Traffic))
	must(t, err)
	return l
}

// read has one turn read four bytes of each file, and returns how many reads were taken.
func (l *fileLoop) read(offset int64, files ...*os.File) int {
	counted := make(chan int)
	l.serve = func(reader FileReader) {
		taken := 0
		for _, file := range files {
			b := make([]byte, 4)
			if reader.Read(file, b, offset, func(n int, waited bool) { l.ended <- endedRead{string(b[:n]), waited} }) {
				taken++
			}
		}
		counted <- taken
	}
	fd, _ := socketPair(l.t)
	c := NewConn(fd, new(Meter), nil, nil)
	c.Wake()
	l.Add(c)
	return <-counted
}

func (l *fileLoop) next() endedRead {
	l.t.Helper()
	select {
	case read := <-l.ended:
		return read
	case <-time.After(10 * time.Second):
		l.t.Fatal("a read never ended")
		return endedRead{}
	}
}

func (l *fileLoop) stop() {
	for _, c := range l.Stop() {
		c.Close()
	}
}

func fileWith(t *testing.T, content string) *os.File {
	path := filepath.Join(t.TempDir(), "file")
	must(t, os.WriteFile(path, []byte(content), 0o600))
	file, err := os.Open(path)
	must(t, err)
	t.Cleanup(func() { _ = file.Close() })
	return file
}

// slowFiles returns pipes, whose reads wait until answer is called.
func slowFiles(t *testing.T, n int) (files []*os.File, answer func()) {
	var writers []*os.File
	for range n {
		var fds [2]int
		must(t, unix.Pipe2(fds[:], unix.O_CLOEXEC))
		reader, writer := os.NewFile(uintptr(fds[0]), "reader"), os.NewFile(uintptr(fds[1]), "writer")
		t.Cleanup(func() { _, _ = reader.Close(), writer.Close() })
		files, writers = append(files, reader), append(writers, writer)
	}
	return files, func() {
		for _, writer := range writers {
			_, err := writer.WriteString("slow")
			must(t, err)
		}
	}
}

func TestReadsOfOneTurnGoToTheirOwnFiles(t *testing.T) {
	l := newFileLoop(t)
	defer l.stop()
	first, short, closed := fileWith(t, "..abcdef"), fileWith(t, "..xy"), fileWith(t, "..closed")
	must(t, closed.Close())
	got := map[string]int{}
	for range l.read(2, first, closed, short, first) {
		got[l.next().got]++
	}
	if got["abcd"] != 2 || got["xy"] != 1 || got[""] != 1 {
		t.Errorf("got %v", got)
	}
}

func TestReadsBeyondTheRingAreRefused(t *testing.T) {
	l := newFileLoop(t)
	defer l.stop()
	files := make([]*os.File, uring.Entries+1)
	file := fileWith(t, "abcd")
	for i := range files {
		files[i] = file
	}
	for range 2 { // The ring is free again afterwards.
		if taken := l.read(0, files...); taken != uring.Entries {
			t.Fatalf("%d reads were taken", taken)
		}
		for range uring.Entries {
			if read := l.next(); read.got != "abcd" {
				t.Fatalf("got %q", read.got)
			}
		}
	}
}

func TestSlowReadsHoldUpNoTurnAndWakeTheLoop(t *testing.T) {
	l := newFileLoop(t)
	defer l.stop()
	slow, answer := slowFiles(t, 100)
	l.read(0, slow...)
	l.read(0, fileWith(t, "fast"))
	if read := l.next(); read.got != "fast" {
		t.Fatalf("got %q", read.got)
	}
	answer()
	for range slow {
		if read := l.next(); read != (endedRead{"slow", true}) {
			t.Fatalf("got %+v", read)
		}
	}
}

func TestReadsEndThoughNoSignalComes(t *testing.T) {
	l := newFileLoop(t)
	defer l.stop()
	otherEventfd, err := unix.Eventfd(0, unix.EFD_CLOEXEC)
	must(t, err)
	defer unix.Close(otherEventfd)
	l.Files().(*fileRing).wakeup = otherEventfd
	slow, answer := slowFiles(t, 1)
	l.read(0, slow...)
	time.Sleep(20 * time.Millisecond) // The loop goes to sleep. If it is late, the test only shows less.
	answer()
	if read := l.next(); read.got != "slow" {
		t.Errorf("got %q", read.got)
	}
}

func TestStopDoesNotWaitForAReadButTheReadEnds(t *testing.T) {
	l := newFileLoop(t)
	slow, answer := slowFiles(t, 1)
	l.read(0, slow...)
	l.stop()
	answer()
	if read := l.next(); read.got != "slow" {
		t.Errorf("got %q", read.got)
	}
}
