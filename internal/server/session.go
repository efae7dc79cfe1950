package server

import (
	"bytes"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/cache/large"
	"github.com/warmcached/warmcached/internal/disk/flash"
	"github.com/warmcached/warmcached/internal/server/config"
	"github.com/warmcached/warmcached/internal/server/eventloop"
	"github.com/warmcached/warmcached/protocol"
)

// session is the protocol's side of one connection.
type session struct {
	worker   *worker
	conn     *eventloop.Conn
	listener *listener

	protocol     config.Protocol
	state        state
	suspended    state // what awaitingCache or awaitingSync has interrupted
	login        login
	unwritable   bool // conn.Unwritable, read once a turn
	requestsLeft int  // in this turn
	searched     int  // bytes of input known to hold no line end
	lastActive   cache.Seconds
	closeReason  closeReason

	// What the answers refer to or wait for.
	reads flash.Reads
	pins  []large.Pin
	held  heldAnswers

	// The data of each state. An upload and a multiGet are kept for the next such request.
	skipBytes int
	upload    *upload
	multiGet  *multiGet
	dump      *dump
	watcher   *watcher
	task      *task

	progress progress
	peer     peer
}

func (w *worker) newSession(l *listener, conn *eventloop.Conn) *session {
	s := &session{
		worker: w, conn: conn, listener: l, protocol: l.Spec.Protocol,
		login: login{allowed: w.server.Passwords == nil}, lastActive: w.cache.Time().Now,
	}
	conn.Session, s.reads.Waiter = s, conn
	if !s.isDatagram() {
		s.reads.Async = w.async // A datagram is not served on the loop's thread.
		w.sessions[s] = struct{}{}
		w.server.observer.opened(s)
	}
	return s
}

// isDatagram reports whether the session serves one UDP request, and has no connection.
func (s *session) isDatagram() bool { return s.listener.Spec.Transport == config.UDP }

// end releases all that the session holds.
func (s *session) end() {
	w := s.worker
	s.unpin()
	s.reads.EndTurn(false)
	if s.upload != nil {
		s.upload.value.Discard()
	}
	if s.watcher != nil {
		w.server.observer.unwatch(s.watcher)
	}
	if _, counted := w.sessions[s]; counted {
		delete(w.sessions, s)
		w.server.counts.open.Add(-1)
	}
}

// unpin releases the values that the answers were sent from.
func (s *session) unpin() {
	for _, pin := range s.pins {
		s.worker.cache.Unpin(pin)
	}
	s.pins = s.pins[:0]
	s.reads.Sent()
}

// decode returns the length of the request's head, or zero if that is incomplete.
// ahead says that requests before it in the input have not run yet.
func (s *session) decode(r *protocol.Request, in []byte, ahead bool) int {
	if s.protocol == config.ProtocolAuto {
		s.protocol = config.ProtocolASCII
		if protocol.IsBinary(in[0]) {
			s.protocol = config.ProtocolBinary
		}
	}
	if s.protocol == config.ProtocolBinary {
		return r.DecodeBinary(in)
	}
	head := r.DecodeText(in, s.searched)
	s.searched = 0
	if head == 0 && !ahead {
		s.searched = len(in)
	}
	return head
}

// batchable reports whether a request is a plain command on one key, with any
// value short enough to wait for in the input.
func (s *session) batchable(r *protocol.Request) bool {
	switch r.Op {
	case protocol.Get:
		return s.login.allowed && (r.Dialect != protocol.Text || len(r.Args) == 0)
	case protocol.Store:
		return s.login.allowed && r.ValueLen <= s.worker.server.Cache.MaxValueLen() && large.UploadLen(r.ValueLen) == 0
	case protocol.Delete, protocol.Arithmetic:
		return s.login.allowed
	}
	return false
}

// runUnbatched runs or starts the request at the start of the input, whose head has
// the given length. It reports false if the request needs more input first.
func (s *session) runUnbatched(r *protocol.Request, head int) bool {
	if s.worker.observed && r.Op > protocol.Arithmetic {
		s.worker.server.observer.logRequest(s, r)
	}
	switch {
	case r.Op == protocol.Invalid && (s.login.allowed || r.Has(protocol.Fatal)):
		s.conn.Out = r.AppendProblem(s.conn.Out)
		s.skip(head, r.BodyLen)
		if r.Has(protocol.Fatal) {
			s.refuse()
		}
	case !s.login.allowed || r.Op == protocol.SASLList || r.Op == protocol.SASLAuth:
		return s.login.answer(s, r, head)
	case r.Op == protocol.Get:
		startMultiGet(s, r, head)
	case r.Op == protocol.Store:
		startUpload(s, r, head)
	case r.Op == protocol.Stats:
		s.stats(r, head)
	case r.Op == protocol.Command:
		s.command(r, head)
	default:
		s.runSimple(r)
		s.conn.Consume(head)
	}
	return true
}

// Overflowed implements [eventloop.Session].
func (s *session) Overflowed(conn *eventloop.Conn) {
	s.worker.cache.Enter()
	defer s.worker.cache.Leave()
	s.worker.server.counts.add(bufferRefusals, 1)
	conn.Out = append(conn.Out, "SERVER_ERROR out of memory reading request\r\n"...)
	s.refuse()
}

func words(line []byte) (list []string) {
	for _, word := range bytes.Fields(line) {
		list = append(list, string(word))
	}
	return list
}
