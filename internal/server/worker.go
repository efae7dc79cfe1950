package server

import (
	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/disk/flash"
	"github.com/warmcached/warmcached/internal/disk/persist"
	"github.com/warmcached/warmcached/internal/server/eventloop"
	"github.com/warmcached/warmcached/protocol"
)

// worker serves its sessions' requests in batches: it decodes a batch, has the
// cache prefetch the keys, and only then runs the commands. A batch can span a
// pipeline and every connection that is ready.
type worker struct {
	server     *Server
	cache      *cache.Worker
	loop       eventloop.Loop
	terminator *eventloop.Terminator // the loop's handler, which decrypts for this one
	traffic    eventloop.Traffic
	sessions   map[*session]struct{}
	gate       *persist.Gate // nil without a persist folder
	observed   bool          // observer.active, read once a turn
	flash      bool          // the cache has a flash tier
	async      *flash.Async  // nil unless the loop reads files
	yields     uint64

	jobs    [cache.MaxBatch]job
	keys    [cache.MaxBatch]cache.Key
	intents [cache.MaxBatch]cache.Intent
	queued  int

	store cache.StoreOp
	item  cache.Item
	reply protocol.Reply
	line  []byte
}

// job is a request on one key whose bytes have all arrived.
type job struct {
	protocol.Request
	session *session
	body    []byte
	size    int
}

func newWorker(s *Server) *worker {
	return &worker{server: s, cache: s.Cache.NewWorker(), sessions: make(map[*session]struct{})}
}

func sessionOf(conn *eventloop.Conn) *session { return conn.Session.(*session) }

// Serve implements [eventloop.Handler].
func (w *worker) Serve(conns []*eventloop.Conn) {
	w.cache.Enter()
	defer w.cache.Leave()
	w.observed = w.server.observer.active.Load()
	for _, conn := range conns {
		s := sessionOf(conn)
		s.requestsLeft, s.lastActive = w.server.Config.RequestsPerEvent, w.cache.Time().Now
		s.unwritable = conn.Unwritable()
		if s.state == awaitingCache { // It tries again.
			s.state = s.suspended
		}
		for s.resume() && w.decodeInput(s) { //nolint:revive // The conditions do the work.
		}
	}
	w.runBatch()
	if w.flash {
		for _, conn := range conns {
			sessionOf(conn).reads.EndTurn(len(conn.Input()) > 0)
		}
	}
	if w.gate != nil {
		for _, conn := range conns {
			s := sessionOf(conn)
			s.held.endTurn(s)
		}
	}
}

// decodeInput decodes a session's input. It queues what can be batched, and stops at the
// first request that cannot, to run that by itself. It reports whether the
// session can go on in this turn.
func (w *worker) decodeInput(s *session) bool {
	for in, ahead := s.conn.Input(), false; len(in) > 0; ahead = true {
		if s.requestsLeft == 0 {
			w.yields++
			s.conn.Yield()
			return false
		}
		j := &w.jobs[w.queued]
		head := s.decode(&j.Request, in, ahead)
		if head == 0 {
			return false
		}
		size := head + j.BodyLen
		if !s.batchable(&j.Request) {
			if !w.catchUp(s) {
				return false
			}
			s.requestsLeft--
			return s.runUnbatched(&j.Request, head)
		}
		if size > len(in) {
			s.state = awaitingValue
			return false
		}
		j.session, j.body, j.size = s, in[head:size], size
		w.keys[w.queued], w.intents[w.queued] = w.cache.Key(j.Key), 0
		if j.Op == protocol.Store {
			w.intents[w.queued] = w.cache.ToStore(w.keys[w.queued], j.ValueLen)
		}
		in, s.requestsLeft = in[size:], s.requestsLeft-1
		w.queued++
		if w.queued == len(w.jobs) {
			return w.catchUp(s)
		}
	}
	return false
}

// catchUp runs the queued jobs, and reports whether the session may run more requests.
// If not, it ends the session's turn.
func (w *worker) catchUp(s *session) bool {
	w.runBatch()
	if s.mustPause() {
		s.yield()
		return false
	}
	return true
}

// runBatch runs the queued jobs. It leaves out those of a session that must pause: they
// stay in its input, and are decoded again in its next turn.
func (w *worker) runBatch() {
	n := w.queued
	w.queued = 0
	if n > 1 {
		w.cache.Prefetch(w.keys[:n], w.intents[:n])
	}
	for i := range w.jobs[:n] {
		j := &w.jobs[i]
		s := j.session
		if s.mustPause() {
			s.yield()
			if j.Op == protocol.Get && j.Has(protocol.WantValue) {
				s.readAhead(w.keys[i : i+1])
			}
			continue
		}
		s.run(&j.Request, w.keys[i], j.body)
		if s.state != awaitingCache {
			s.conn.Consume(j.size)
		}
	}
}

// Sent implements [eventloop.Handler].
func (w *worker) Sent(conns []*eventloop.Conn) {
	w.cache.Enter()
	defer w.cache.Leave()
	for _, conn := range conns {
		sessionOf(conn).unpin()
	}
}

// Closed implements [eventloop.Handler].
func (w *worker) Closed(conn *eventloop.Conn, err error) {
	w.cache.Enter()
	defer w.cache.Leave()
	s := sessionOf(conn)
	if err != nil && s.closeReason == closedNormally {
		s.closeReason = closedByError
	}
	w.server.observer.closed(s, err)
	s.end()
}
