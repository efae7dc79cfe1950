package server

import (
	"crypto/tls"
	"errors"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/warmcached/warmcached/internal/eventloop"
)

// acceptPause is the wait for a connection or a descriptor to come free.
const acceptPause = 10 * time.Millisecond

func (s *Server) accept(l *listener) {
	var lastWarning time.Time
	for s.awaitRoom(l) {
		fd, err := l.Accept()
		switch {
		case errors.Is(err, os.ErrDeadlineExceeded) || errors.Is(err, os.ErrClosed):
			return
		case errors.Is(err, unix.ECONNABORTED):
		case err != nil: // Out of descriptors or memory: the client stays queued.
			if time.Since(lastWarning) > time.Minute {
				lastWarning = time.Now()
				s.Log.Warn("cannot accept connections for now", "address", l.Address, "error", err)
			}
			s.pauseAccepting(l, func() bool { return true })
		case !s.takeRoom(l):
			s.counts.add(rejectedConnections, 1)
			_, _ = unix.Write(fd, []byte("ERROR Too many open connections\r\n")) // It is closed either way.
			_ = unix.Close(fd)
		default:
			s.admit(l, fd)
		}
	}
}

// takeRoom counts an accepted connection as open, or reports false if it is to be
// refused. One that is to queue waits here if another listener took the last place.
func (s *Server) takeRoom(l *listener) bool {
	for s.counts.open.Add(1) > int64(s.Config.MaxConns) {
		s.counts.open.Add(-1)
		if s.Config.MaxConnsFast {
			return false
		}
		if !s.awaitRoom(l) { // It cannot go back in the queue, so it is handed over.
			s.counts.open.Add(1)
			break
		}
	}
	return true
}

// awaitRoom waits until another connection is allowed, if those past the limit are
// to queue. It reports false if the server is stopping.
func (s *Server) awaitRoom(l *listener) bool {
	hasRoom := func() bool { return s.Config.MaxConnsFast || s.counts.open.Load() < int64(s.Config.MaxConns) }
	return hasRoom() || s.pauseAccepting(l, hasRoom)
}

func (s *Server) pauseAccepting(l *listener, over func() bool) bool {
	s.counts.add(acceptPauses, 1)
	s.counts.paused.Add(1)
	defer s.counts.paused.Add(-1)
	for {
		select {
		case <-l.quit:
			return false
		case <-time.After(acceptPause):
		}
		s.counts.add(acceptPauseMicros, uint64(acceptPause.Microseconds()))
		if over() {
			return true
		}
	}
}

// admit starts to serve a new connection, already counted as open.
func (s *Server) admit(l *listener, fd int) {
	conn := eventloop.NewConn(fd, &s.meter, nil, nil)
	worker := s.assign(l, conn, State{})
	if l.tls != nil {
		l.loops[worker].Add(conn)
	} else {
		s.workers[worker].loop.Add(conn)
	}
}

// assign gives a connection a session on the next worker, and returns its number.
func (s *Server) assign(l *listener, conn *eventloop.Conn, state State) int {
	i := int(s.nextPick.Add(1)) % len(s.workers)
	w := s.workers[i]
	w.cache.Enter()
	defer w.cache.Leave()
	w.newSession(l, conn).restore(state)
	s.counts.add(totalConnections, 1)
	return i
}

func (s *Server) handshaken(state tls.ConnectionState, err error) {
	if err != nil {
		s.counts.add(handshakeErrors, 1)
		s.Log.Debug("TLS handshake failed", "error", err)
	} else if !state.DidResume {
		s.counts.add(newTLSSessions, 1)
	}
}
