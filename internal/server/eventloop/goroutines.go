package eventloop

import (
	"cmp"
	"errors"
	"io"
	"os"
	"sync"
	"syscall"
	"time"

	"github.com/warmcached/warmcached/internal/sys/fault"
	"github.com/warmcached/warmcached/internal/sys/unix"
)

// maxDeepStacks is how many of a goroutine loop's connections run their own turns. That takes 30% less
// CPU than passing a turn to another goroutine, but it grows a stack from 2 KiB to 8.
const maxDeepStacks = 16

// goroutines gives each connection a goroutine that waits for it. Turns run one at a time, so
// that few connections hold buffers.
type goroutines struct {
	handler Handler
	traffic *Traffic

	turnMu sync.Mutex   // held during a turn
	turns  chan *stream // for runTurns, from the connections that do not run their own

	running sync.WaitGroup
	mu      sync.Mutex
	streams map[*stream]struct{}
	kept    []*Conn
}

func newGoroutines(handler Handler, traffic *Traffic) Loop {
	const queuedTurns = 128
	g := &goroutines{handler: handler, traffic: traffic, turns: make(chan *stream, queuedTurns), streams: make(map[*stream]struct{})}
	go fault.Guard(g.runTurns)
	return g
}

func (g *goroutines) runTurns() {
	for s := range g.turns {
		s.err = s.turn()
		s.turnOver <- struct{}{}
	}
}

func (g *goroutines) Add(conns ...*Conn) {
	for _, c := range conns {
		g.start(c)
	}
}

func (g *goroutines) start(c *Conn) {
	s := &stream{loop: g, conn: c, file: os.NewFile(uintptr(c.FD()), "client"), wakeups: make(chan struct{}, 1), turnOver: make(chan struct{}, 1)}
	s.checkInput = s.hasInput
	s.raw, _ = s.file.SyscallConn() // It fails only for a nil file.
	wake := func(*Conn) { s.interrupt() }
	c.waker.Store(&wake)
	g.mu.Lock()
	s.runsOwnTurns = len(g.streams) < maxDeepStacks
	g.streams[s] = struct{}{}
	g.mu.Unlock()
	g.running.Go(func() { fault.Guard(s.run) })
}

func (*goroutines) Files() FileReader { return nil }

func (g *goroutines) Stop() []*Conn {
	g.mu.Lock()
	for s := range g.streams {
		s.stop()
	}
	g.mu.Unlock()
	g.running.Wait()
	close(g.turns)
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

	runsOwnTurns bool
	readable     bool // its next turn starts with a read
	turnOver     chan struct{}
	err          error // of its last turn

	raw        syscall.RawConn
	checkInput func(fd uintptr) bool // hasInput, bound once
	checked    bool                  // it has been called in this wait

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
	notify(s.wakeups)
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
	if s.conn.due() {
		_ = s.takeTurn(false) // Only a read fails.
	}
	for !s.conn.kicked.Load() {
		if err := s.flush(); err != nil {
			return err
		}
		readable, err := s.wait()
		if err == nil {
			err = s.takeTurn(readable)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// wait returns when the connection needs a turn. It holds no empty buffer meanwhile.
func (s *stream) wait() (readable bool, err error) {
	c := s.conn
	if c.next == nextClose {
		return false, io.EOF
	}
	if c.next == nextLinger && !c.lingering {
		c.linger()
	}
	c.endTurn()
	for {
		if err := s.resume(); err != nil {
			return false, err
		}
		if c.next == nextTurn || c.woken.Load() && !c.lingering {
			return false, nil
		}
		if c.next == nextWake {
			<-s.wakeups
			continue
		}
		s.checked = false
		if err := s.raw.Read(s.checkInput); !errors.Is(err, os.ErrDeadlineExceeded) {
			return true, err
		}
	}
}

// hasInput is called before a wait for input, and again once the runtime has seen some.
func (s *stream) hasInput(fd uintptr) bool {
	if s.checked {
		return true
	}
	s.checked = true
	ready, err := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, 0)
	return ready > 0 || err != nil
}

func (s *stream) takeTurn(readable bool) error {
	s.readable = readable
	if s.runsOwnTurns {
		return s.turn()
	}
	s.loop.turns <- s
	<-s.turnOver
	return s.err
}

// turn reads if there is input, has the handler serve, and writes what the socket takes at once.
func (s *stream) turn() error {
	c := s.conn
	s.loop.turnMu.Lock()
	defer s.loop.turnMu.Unlock()
	if s.readable {
		switch err := s.receive(); {
		case errors.Is(err, unix.EAGAIN):
			return nil
		case err != nil || c.next == nextLinger:
			return err
		}
	}
	if c.kicked.Load() {
		return nil
	}
	c.prepare()
	s.loop.handler.Serve(s.batch[:])
	if !c.holding && c.pending() > 0 && len(c.loans) == 0 {
		n, _ := unix.Write(c.FD(), c.Out[c.written:]) // flush meets any error again.
		s.wrote(max(n, 0))
	}
	if c.pending() == 0 && len(c.loans) == 0 {
		c.resetOutput()
	}
	c.endTurn()
	return nil
}

func (s *stream) wrote(n int) {
	s.conn.sent(n)
	s.loop.traffic.Written.Add(s.conn.traffic(n))
}

func (s *stream) receive() error {
	c := s.conn
	var ok bool
	s.places, ok = c.room(s.places[:0])
	if !ok {
		c.overflow()
		return nil
	}
	n, err := unix.Read(c.FD(), s.places[0]) // It does not block, so no signal interrupts it.
	if n <= 0 {
		return cmp.Or(err, io.EOF)
	}
	c.received(n)
	s.loop.traffic.Read.Add(c.traffic(n))
	return nil
}

// flush writes the rest of the answers, however long the client takes.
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
			s.wrote(n)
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
