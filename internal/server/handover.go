package server

import (
	"bytes"
	"slices"

	"github.com/warmcached/warmcached/internal/server/config"
	"github.com/warmcached/warmcached/internal/server/eventloop"
	"github.com/warmcached/warmcached/internal/sys/unix"
)

// Connection is a client's connection between two servers.
type Connection struct {
	FD    int
	State State
}

// State is all that a server needs to go on with a connection. Releases exchange
// it, so a field keeps its name and meaning, and a new one must suit its zero value.
//
// A request that was under way is put back as the bytes that the client sent,
// less what has been answered.
type State struct {
	Listener      string // the socket's name
	Protocol      string // empty until it is known
	Input, Output []byte
	Authenticated bool
	Skip          int    // bytes of input to throw away first
	DumpCursor    uint64 // if the input starts with a dump that is under way
	Watching      uint32 // the topics
	Closing       bool   // once the output has gone
}

// Close closes a connection that no server will take.
func (c Connection) Close() { _ = unix.Close(c.FD) }

// export ends the sessions of a stopped loop, and returns their state.
func (w *worker) export(conns []*eventloop.Conn) (exported []Connection) {
	w.cache.Enter()
	defer w.cache.Leave()
	for _, conn := range conns {
		s := sessionOf(conn)
		s.held.waitForSync(s)
		exported = append(exported, Connection{conn.FD(), s.export()})
		s.end()
		conn.Release()
	}
	return exported
}

func (s *session) export() State {
	state := State{
		Listener: s.listener.Name, Protocol: string(s.protocol), Input: bytes.Clone(s.conn.Input()), Output: s.conn.Unsent(),
		Authenticated: s.login.authenticated,
	}
	if s.dump != nil {
		state.DumpCursor = s.dump.cursor
	}
	switch s.activity() {
	case skipping:
		state.Skip = s.skipBytes
	case uploading:
		state.Input = s.upload.unconsume(s, state.Input)
	case gettingKeys:
		state.Input = s.multiGet.unconsume(state.Input)
	case watching:
		state.Watching, state.Output = uint32(s.watcher.topics), s.watcher.moveLines(state.Output)
	case quitting, refusing:
		state.Closing = true
	default: // Any request that is under way is still in the input.
	}
	return state
}

// adopt makes sessions for inherited connections, and returns those by worker. It
// closes any whose listener is gone or needs TLS now.
func (s *Server) adopt(inherited []Connection) [][]*eventloop.Conn {
	adopted := make([][]*eventloop.Conn, len(s.workers))
	for _, c := range inherited {
		i := slices.IndexFunc(s.listeners, func(l *listener) bool { return l.Name == c.State.Listener })
		if i < 0 || s.listeners[i].tls != nil {
			c.Close()
			continue
		}
		s.counts.open.Add(1)
		conn := eventloop.NewConn(c.FD, &s.meter, c.State.Input, c.State.Output)
		conn.Inherited = true
		worker, conn := s.assign(s.listeners[i], conn, c.State)
		adopted[worker] = append(adopted[worker], conn)
	}
	return adopted
}

func (s *session) restore(state State) {
	if s.protocol == config.ProtocolAuto && state.Protocol != "" {
		s.protocol = config.Protocol(state.Protocol)
	}
	s.login = login{authenticated: state.Authenticated, allowed: s.login.allowed || state.Authenticated}
	if state.DumpCursor != 0 && s.login.allowed { // Otherwise the dump is refused, and a later one would start halfway.
		s.dump = &dump{cursor: state.DumpCursor}
	}
	switch {
	case state.Closing:
		s.state = quitting
	case state.Watching != 0:
		if !s.login.allowed || s.worker.server.Config.DisableWatch || !startWatching(s, topics(state.Watching)) {
			s.state = quitting
		}
	case state.Skip > 0:
		s.skip(0, state.Skip)
	}
	if s.state == quitting {
		s.conn.Wake()
	}
}
