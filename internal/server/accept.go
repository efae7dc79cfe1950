package server

import (
	"errors"
	"time"

	"github.com/warmcached/warmcached/internal/server/eventloop"
	"github.com/warmcached/warmcached/internal/sys/unix"
)

// acceptPause is the wait for a connection or a descriptor to come free.
const acceptPause = 10 * time.Millisecond

// acceptor accepts one listener's clients on the first worker's loop, and gives them to the workers in turn.
type acceptor struct {
	server   *Server
	listener *listener
	err      error // why accept last returned StopListening
}

// run returns once the listener is told to quit.
func (a *acceptor) run() {
	l := a.listener
	for lastWarning := (time.Time{}); ; {
		a.err = nil
		err := errors.Join(a.server.workers[0].loop.Listen(l.FD(), l.quit, a.accept), a.err)
		// Out of descriptors or memory: the client stays queued.
		if err != nil && time.Since(lastWarning) > time.Minute {
			lastWarning = time.Now()
			a.server.Log.Warn("cannot accept connections for now", "address", l.Address, "error", err)
		}
		if !a.pause() {
			return
		}
	}
}

// pause waits a moment, and then until another connection is allowed, if those past the
// limit are to queue. It reports false if the listener is to quit.
func (a *acceptor) pause() bool {
	counts, config := &a.server.counts, &a.server.Config
	select {
	case <-a.listener.quit:
		return false
	default:
	}
	counts.add(acceptPauses, 1)
	counts.paused.Add(1)
	defer counts.paused.Add(-1)
	for {
		select {
		case <-a.listener.quit:
			return false
		case <-time.After(acceptPause):
		}
		counts.add(acceptPauseMicros, uint64(acceptPause.Microseconds()))
		if config.MaxConnsFast || counts.open.Load() < int64(config.MaxConns) {
			return true
		}
	}
}

// accept is an [eventloop.Acceptor]. Where clients past the limit are to queue, it reserves a
// slot before it accepts, since an accepted client cannot go back to the queue.
func (a *acceptor) accept() (*eventloop.Conn, eventloop.Accepted) {
	s := a.server
	queues := !s.Config.MaxConnsFast
	if queues && !a.reserveSlot() {
		return nil, eventloop.StopListening
	}
	fd, err := a.listener.Accept()
	if err != nil {
		if queues {
			s.counts.open.Add(-1)
		}
		return nil, a.failed(err)
	}
	if !queues && !a.reserveSlot() {
		s.counts.add(rejectedConnections, 1)
		_, _ = unix.Write(fd, []byte("ERROR Too many open connections\r\n")) // It is closed either way.
		_ = unix.Close(fd)
		return nil, eventloop.OneClient
	}
	conn, outcome := eventloop.NewConn(fd, &s.meter, nil, nil), eventloop.OneClient
	if queues && s.counts.open.Load() >= int64(s.Config.MaxConns) {
		outcome = eventloop.StopListening
	}
	worker, conn := s.assign(a.listener, conn, State{})
	if worker != 0 {
		s.workers[worker].loop.Add(conn)
		return nil, outcome
	}
	return conn, outcome
}

func (a *acceptor) failed(err error) eventloop.Accepted {
	switch {
	case errors.Is(err, unix.EAGAIN):
		return eventloop.NoClient
	case errors.Is(err, unix.ECONNABORTED) || errors.Is(err, unix.EINTR):
		return eventloop.OneClient
	}
	a.err = err
	return eventloop.StopListening
}

// reserveSlot counts a connection as open, unless that would pass the limit.
func (a *acceptor) reserveSlot() bool {
	open := &a.server.counts.open
	if open.Add(1) <= int64(a.server.Config.MaxConns) {
		return true
	}
	open.Add(-1)
	return false
}

// assign gives a connection a session on the next worker, and returns its number and
// the connection for its loop.
func (s *Server) assign(l *listener, conn *eventloop.Conn, state State) (int, *eventloop.Conn) {
	i := s.nextWorker()
	w := s.workers[i]
	w.cache.Enter()
	defer w.cache.Leave()
	w.newSession(l, conn).restore(state)
	s.counts.add(totalConnections, 1)
	if l.tls != nil { // Under the lock, since others can see the session now.
		conn = w.terminator.Secure(conn, l.tls)
	}
	return i, conn
}
