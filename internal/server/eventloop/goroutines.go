package eventloop

import (
	"cmp"
	"errors"
	"io"
	"os"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/warmcached/warmcached/internal/sys/fault"
)

// goroutines gives each connection a goroutine.
type goroutines struct {
	handler Handler
	traffic *Traffic

	running sync.WaitGroup
	mu      sync.Mutex
	streams map[*stream]struct{}
	kept    []*Conn
}

func newGoroutines(handler Handler, traffic *Traffic) Loop {
	return &goroutines{handler: handler, traffic: traffic, streams: make(map[*stream]struct{})}
}

func (g *goroutines) Add(conns ...*Conn) {
	for _, c := range conns {
		g.start(c)
	}
}

func (g *goroutines) start(c *Conn) {
	s := &stream{loop: g, conn: c, file: os.NewFile(uintptr(c.FD()), "client"), wakeups: make(chan struct{}, 1)}
	s.tryRead = s.readNow
	s.raw, _ = s.file.SyscallConn() // It fails only for a nil file.
	wake := func(*Conn) { s.interrupt() }
	c.waker.Store(&wake)
	g.mu.Lock()
	g.streams[s] = struct{}{}
	g.mu.Unlock()
	g.running.Go(func() { fault.Guard(s.run) })
}

func (g *goroutines) Stop() []*Conn {
	g.mu.Lock()
	for s := range g.streams {
		s.stop()
	}
	g.mu.Unlock()
	g.running.Wait()
	return g.kept
}

// stream is one connection of a goroutine loop.
type stream struct {
	loop    *goroutines
	conn    *Conn
	file    *os.File
	wakeups chan struct{}
	places  [][]byte
	batch   [1]*Conn

	raw     syscall.RawConn
	tryRead func(fd uintptr) bool // readNow, bound once
	got     int                   // its outcome
	readErr error

	mu       sync.Mutex // orders the changes of deadlines
	stopping bool
}

var (
	errStopped = errors.New("the loop stopped")
	longAgo    = time.Unix(1, 0)
)

// interrupt ends a wait for input or for a wake-up. Deadlines fail only on a
// closed file, where there is nothing to end.
func (s *stream) interrupt() {
	s.mu.Lock()
	defer s.mu.Unlock()
	_ = s.file.SetReadDeadline(longAgo)
	nudge(s.wakeups)
}

func (s *stream) stop() {
	s.mu.Lock()
	s.stopping = true
	_ = s.file.SetWriteDeadline(longAgo)
	s.mu.Unlock()
	s.interrupt()
}

// resume clears an interruption. It fails if it is time to stop.
func (s *stream) resume() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.stopping {
		return errStopped
	}
	return s.file.SetReadDeadline(time.Time{})
}

func (s *stream) run() {
	g, c := s.loop, s.conn
	s.batch[0] = c
	err := s.serve()
	stopped, kept := errors.Is(err, os.ErrDeadlineExceeded) || errors.Is(err, errStopped), false
	if stopped && !c.lingering {
		// The file owns the descriptor, so the connection goes on with a duplicate.
		var fd int
		fd, err = unix.FcntlInt(uintptr(c.FD()), unix.F_DUPFD_CLOEXEC, 0)
		kept = err == nil
		if kept {
			c.fd.Store(int32(fd))
		}
	}
	if !kept {
		if stopped {
			err = nil
		}
		g.handler.Closed(c, c.closeError(err))
		c.Release()
	}
	_ = s.file.Close()
	g.mu.Lock()
	defer g.mu.Unlock()
	delete(g.streams, s)
	if kept {
		g.kept = append(g.kept, c)
	}
}

func (s *stream) serve() error {
	c := s.conn
	for due := c.due(); ; due = c.next != nextLinger {
		if c.kicked.Load() {
			return nil
		}
		if due {
			c.prepare()
			s.loop.handler.Serve(s.batch[:])
		}
		if err := s.flush(); err != nil {
			return err
		}
		if err := s.wait(); err != nil {
			return err
		}
	}
}

// wait returns when the connection should be served again.
func (s *stream) wait() error {
	c := s.conn
	if c.next == nextClose {
		return io.EOF
	}
	if c.next == nextLinger && !c.lingering {
		c.linger()
	}
	c.endTurn()
	for {
		if err := s.resume(); err != nil {
			return err
		}
		if c.next == nextTurn || c.woken.Load() && !c.lingering {
			return nil
		}
		if c.next == nextWake {
			<-s.wakeups
			continue
		}
		if n, err := s.read(); n > 0 || !errors.Is(err, os.ErrDeadlineExceeded) {
			return err
		}
	}
}

// read waits for input. The connection holds no empty buffer meanwhile.
func (s *stream) read() (int, error) {
	if err := s.raw.Read(s.tryRead); err != nil {
		return 0, err
	}
	return s.got, s.readErr
}

// readNow reads what has arrived, and reports false if that is nothing.
func (s *stream) readNow(fd uintptr) bool {
	s.got, s.readErr = s.receive(int(fd))
	if errors.Is(s.readErr, unix.EAGAIN) {
		s.conn.endTurn()
		return false
	}
	return true
}

func (s *stream) receive(fd int) (int, error) {
	c := s.conn
	var ok bool
	s.places, ok = c.room(s.places[:0])
	if !ok {
		c.overflow()
		return 0, nil
	}
	n, err := unix.Read(fd, s.places[0]) // It does not block, so no signal interrupts it.
	if n <= 0 {
		return 0, cmp.Or(err, io.EOF)
	}
	c.received(n)
	s.loop.traffic.Read.Add(c.traffic(n))
	return n, nil
}

func (s *stream) flush() error {
	c := s.conn
	c.account()
	if c.holding {
		return nil
	}
	for c.pending() > 0 {
		s.places = c.pieces(s.places[:0], maxPieces)
		for _, piece := range s.places {
			n, err := s.file.Write(piece)
			c.sent(n)
			s.loop.traffic.Written.Add(c.traffic(n))
			if errors.Is(err, os.ErrDeadlineExceeded) {
				return err
			}
			if err != nil {
				c.writeFailed(err)
				break
			}
		}
	}
	if c.resetOutput() {
		s.loop.handler.Sent(s.batch[:])
	}
	return nil
}
