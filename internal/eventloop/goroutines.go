package eventloop

import (
	"bufio"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/warmcached/warmcached/internal/fault"
)

// TLS is how a goroutine loop secures its connections.
type TLS struct {
	Config     *tls.Config
	WriteSize  int // bytes gathered for one write
	Handshaken func(state tls.ConnectionState, err error)
}

const (
	handshakeTimeout = 10 * time.Second
	// drainTimeout is how long a stopping loop waits for a TLS connection to reach
	// the end of a request. Its state cannot be handed over.
	drainTimeout = time.Second
)

// goroutines gives each connection a goroutine.
type goroutines struct {
	handler Handler
	traffic *Traffic
	secure  *TLS

	running sync.WaitGroup
	mu      sync.Mutex
	streams map[*stream]struct{}
	kept    []*Conn
}

// NewGoroutines returns a loop of the Goroutines kind. If secure is not nil its
// connections speak TLS, and Stop closes them between requests.
func NewGoroutines(handler Handler, traffic *Traffic, secure *TLS) Loop {
	return &goroutines{handler: handler, traffic: traffic, secure: secure, streams: make(map[*stream]struct{})}
}

func (g *goroutines) Add(conns ...*Conn) {
	for _, c := range conns {
		g.start(c)
	}
}

func (g *goroutines) start(c *Conn) {
	s := &stream{loop: g, conn: c, socket: socket{os.NewFile(uintptr(c.FD()), "client")}, wakeups: make(chan struct{}, 1)}
	s.writer, s.tryRead = s.socket, s.readNow
	s.raw, _ = s.socket.SyscallConn() // It fails only for a nil file.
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

// socket is a connection as crypto/tls wants one.
type socket struct{ *os.File }

func (socket) LocalAddr() net.Addr  { return &net.TCPAddr{} }
func (socket) RemoteAddr() net.Addr { return &net.TCPAddr{} }

// Read unwraps an interruption: crypto/tls takes a wrapped one as fatal.
func (s socket) Read(p []byte) (int, error) {
	n, err := s.File.Read(p)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		err = os.ErrDeadlineExceeded
	}
	return n, err
}

// stream is one connection of a goroutine loop.
type stream struct {
	loop    *goroutines
	conn    *Conn
	socket  socket
	writer  io.Writer
	tls     *tls.Conn
	wakeups chan struct{}
	places  [][]byte
	batch   [1]*Conn

	raw     syscall.RawConn
	tryRead func(fd uintptr) bool // readNow, bound once
	got     int                   // its outcome
	readErr error

	mu       sync.Mutex // orders the changes of deadlines
	stopping bool
	stopBy   time.Time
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
	_ = s.socket.SetReadDeadline(longAgo)
	nudge(s.wakeups)
}

func (s *stream) stop() {
	s.mu.Lock()
	s.stopping, s.stopBy = true, longAgo
	if s.loop.secure != nil {
		s.stopBy = time.Now().Add(drainTimeout)
	}
	_ = s.socket.SetWriteDeadline(s.stopBy)
	s.mu.Unlock()
	s.interrupt()
}

// resume clears an interruption. It fails if it is time to stop.
func (s *stream) resume() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	c := s.conn
	midRequest := len(c.Input()) > 0 || c.sink != nil || c.next != nextRead && !c.lingering
	if s.stopping && (!midRequest || time.Now().After(s.stopBy)) {
		return errStopped
	}
	return s.socket.SetReadDeadline(s.stopBy)
}

func (s *stream) run() {
	g, c := s.loop, s.conn
	s.batch[0] = c
	err := s.handshake()
	if err == nil {
		err = s.converse()
	}
	timedOut := errors.Is(err, os.ErrDeadlineExceeded)
	stopped, kept := timedOut || errors.Is(err, errStopped), false
	if stopped && g.secure == nil && !c.lingering {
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
		g.handler.Closed(c, unlessHangUp(err))
		c.Release()
	}
	if s.tls != nil && !timedOut { // Or it would wait on for a client that does not read.
		_ = s.tls.Close() // It says goodbye if it can.
	}
	_ = s.socket.Close()
	g.mu.Lock()
	defer g.mu.Unlock()
	delete(g.streams, s)
	if kept {
		g.kept = append(g.kept, c)
	}
}

func (s *stream) handshake() error {
	secure := s.loop.secure
	if secure == nil {
		return nil
	}
	s.mu.Lock()
	if !s.stopping {
		_ = s.socket.SetDeadline(time.Now().Add(handshakeTimeout))
	}
	s.mu.Unlock()
	s.tls = tls.Server(s.socket, secure.Config)
	err := s.tls.Handshake()
	secure.Handshaken(s.tls.ConnectionState(), err)
	s.writer = bufio.NewWriterSize(s.tls, secure.WriteSize)
	s.mu.Lock()
	defer s.mu.Unlock()
	return errors.Join(err, s.socket.SetDeadline(s.stopBy))
}

func (s *stream) converse() error {
	c := s.conn
	for due := c.due(); ; due = c.next != nextLinger {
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
		c.lingering, c.start = true, len(c.in)
		if s.tls != nil {
			_ = s.tls.CloseWrite()
		}
		_ = unix.Shutdown(c.FD(), unix.SHUT_WR)
	}
	c.rest()
	for {
		if err := s.resume(); err != nil {
			return err
		}
		if c.next == nextTurn || c.woken.Load() && !c.lingering {
			return nil
		}
		if c.next == nextWake {
			s.park()
			continue
		}
		if n, err := s.read(); n > 0 || !errors.Is(err, os.ErrDeadlineExceeded) {
			return err
		}
	}
}

func (s *stream) park() {
	poll := time.NewTimer(drainTimeout)
	defer poll.Stop()
	select {
	case <-s.wakeups:
	case <-poll.C:
	}
}

// read waits for input. A plain connection holds no empty buffer meanwhile.
func (s *stream) read() (int, error) {
	if s.tls != nil {
		return s.receive(s.tls.Read)
	}
	if err := s.raw.Read(s.tryRead); err != nil {
		return 0, err
	}
	return s.got, s.readErr
}

// readNow reads what has arrived, and reports false if that is nothing.
func (s *stream) readNow(fd uintptr) bool {
	s.got, s.readErr = s.receive(func(p []byte) (int, error) {
		n, err := unix.Read(int(fd), p) // It does not block, so no signal interrupts it.
		if n == 0 {
			err = io.EOF
		}
		return max(n, 0), err
	})
	if errors.Is(s.readErr, unix.EAGAIN) {
		s.conn.rest()
		return false
	}
	return true
}

func (s *stream) receive(read func([]byte) (int, error)) (int, error) {
	c := s.conn
	var ok bool
	s.places, ok = c.room(s.places[:0])
	if !ok {
		c.overflow()
		return 0, nil
	}
	n, err := read(s.places[0])
	c.received(n)
	if n > 0 {
		s.loop.traffic.Read.Add(uint64(n))
		return n, nil
	}
	return 0, err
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
			n, err := s.writer.Write(piece)
			c.sent(n)
			s.loop.traffic.Written.Add(uint64(n))
			if err != nil {
				return err
			}
		}
	}
	if buffered, ok := s.writer.(*bufio.Writer); ok {
		if err := buffered.Flush(); err != nil {
			return err
		}
	}
	if c.resetOutput() {
		s.loop.handler.Sent(s.batch[:])
	}
	return nil
}
