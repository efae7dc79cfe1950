package server

import (
	"bytes"

	"golang.org/x/sys/unix"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/cache/large"
	"github.com/warmcached/warmcached/internal/disk/flash"
	"github.com/warmcached/warmcached/internal/server/config"
	"github.com/warmcached/warmcached/internal/server/eventloop"
	"github.com/warmcached/warmcached/protocol"
)

// phase is what a session is in the middle of.
type phase uint8

const (
	ready     phase = iota // between requests
	skipping               // the value of a refused request
	uploading              // a large value
	fetching               // the keys of a multi-get
	waiting                // for a task
	watching
	quitting
	refusing // like quitting, but the client may still be sending
)

// session is a connection's state.
type session struct {
	worker   *worker
	conn     *eventloop.Conn
	listener *listener

	protocol      config.Protocol
	phase         phase
	authenticated bool // with a password
	trusted       bool // authenticated, or no password is asked for
	awaitsValue   bool
	blocked       bool // the first request in the input must wait; for this turn only
	allowance     int  // requests left in this turn
	searched      int  // bytes of input known to hold no line end
	lastActive    cache.Seconds
	closeReason   closeReason

	skip     int    // bytes, while skipping
	cursor   uint64 // of the dump whose request is at the start of the input
	held     *heldRequest
	reads    flash.Reads
	pins     []large.Pin
	task     *task
	watcher  *watcher
	stall    stall
	withheld withheld
	peer     unix.Sockaddr
}

// heldRequest is a request that takes several turns. Its head has been consumed,
// and is kept here so that the request can be put together again for a handover.
type heldRequest struct {
	protocol.Request
	head []byte

	keysLen, endLen int // a multi-get's keys and line end, at the start of the input

	upload large.Upload
	room   [][]byte
}

func (w *worker) newSession(l *listener, conn *eventloop.Conn) *session {
	s := &session{
		worker: w, conn: conn, listener: l, protocol: l.Spec.Protocol,
		trusted: w.server.Passwords == nil, lastActive: w.cache.Time().Now,
	}
	conn.Session, s.reads.Waiter = s, conn
	if l.Spec.Transport != config.UDP {
		w.sessions[s] = struct{}{}
		w.server.noteOpen(s)
	}
	return s
}

// end gives back all that the session holds.
func (s *session) end() {
	w := s.worker
	s.unpin()
	s.reads.Rest(false)
	if s.held != nil {
		s.held.upload.Discard()
	}
	if s.watcher != nil {
		w.server.unwatch(s.watcher)
	}
	if _, counted := w.sessions[s]; counted {
		delete(w.sessions, s)
		w.server.counts.open.Add(-1)
	}
}

func (s *session) unpin() {
	for _, pin := range s.pins {
		s.worker.cache.Unpin(pin)
	}
	s.pins = s.pins[:0]
	s.reads.Sent()
}

// yield ends the session's turn, and asks for another unless it is blocked.
func (s *session) yield() {
	if !s.blocked {
		s.conn.Yield()
	}
}

// block ends the session's turn. The cache wakes it, and its request is then run again.
func (s *session) block() {
	s.blocked = true
	s.conn.Park()
}

func (s *session) hold(head []byte) *heldRequest {
	if s.held == nil {
		s.held = new(heldRequest)
	}
	s.held.head = append(s.held.head[:0], head...)
	return s.held
}

// decode returns the length of the request's head, or zero if that is incomplete.
// It is ahead if requests before it in the input have yet to run.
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
		return s.trusted && (r.Dialect != protocol.Text || len(r.Args) == 0)
	case protocol.Store:
		return s.trusted && r.ValueLen <= s.worker.server.Cache.MaxValueLen() && large.UploadLen(r.ValueLen) == 0
	case protocol.Delete, protocol.Arithmetic:
		return s.trusted
	}
	return false
}

// resume goes on with whatever the session is in the middle of, and reports
// whether it is ready for the next request.
func (s *session) resume() bool {
	switch s.phase {
	case ready:
	case skipping:
		n := min(s.skip, len(s.conn.Input()))
		s.conn.Consume(n)
		if n == s.skip {
			s.phase = ready
		}
		s.skip -= n
	case uploading:
		s.resumeUpload()
		return s.phase != uploading && s.resume()
	case fetching:
		s.resumeFetch()
	case waiting:
		s.resumeTask()
	case watching:
		s.resumeWatch()
	case quitting:
		s.conn.Quit()
	case refusing:
		s.conn.Refuse()
	}
	return s.phase == ready
}

// runAlone runs the request at the start of the input, whose head has the given
// length. It reports false if the request is still there and has to wait.
func (s *session) runAlone(r *protocol.Request, head int) bool {
	server := s.worker.server
	if s.worker.observed && r.Op > protocol.Arithmetic {
		server.logRequest(s, r)
	}
	switch {
	case r.Op == protocol.Invalid && (s.trusted || r.Has(protocol.Fatal)):
		s.conn.Out = r.AppendProblem(s.conn.Out)
		s.pass(head, r.BodyLen)
		if r.Has(protocol.Fatal) {
			s.refuse()
		}
	case !s.trusted || r.Op == protocol.SASLList || r.Op == protocol.SASLAuth:
		return s.authenticate(r, head)
	case r.Op == protocol.Get:
		s.beginFetch(r, head)
	case r.Op == protocol.Store:
		s.beginUpload(r, head)
	case r.Op == protocol.Stats:
		s.stats(r, head)
	case r.Op == protocol.Command:
		return s.command(r, head)
	default:
		s.runSimple(r)
		s.conn.Consume(head)
	}
	return true
}

// pass consumes a request's head, and skips its body as that arrives.
func (s *session) pass(head, body int) {
	s.conn.Consume(head)
	s.phase, s.skip = skipping, body
}

func (s *session) refuse() { s.phase, s.closeReason = refusing, closedByError }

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
