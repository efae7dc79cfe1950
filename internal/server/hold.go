package server

import (
	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/disk/persist"
	"github.com/warmcached/warmcached/internal/server/config"
	"github.com/warmcached/warmcached/internal/server/eventloop"
	"github.com/warmcached/warmcached/protocol"
)

// With a persist folder, an answer that a power cut could still undo is held back. The
// command runs at once; only its connection waits, with all the answers that it has.

const diskRefusal = "SERVER_ERROR the persist folder takes no writes"

// withheld is what a session's answers are waiting for.
type withheld struct {
	ticket persist.Ticket // the highest of the commands so far, those with no answer included
	active bool           // the last turn ended with answers held back
}

// takeTicket follows a command, and reports false if that must not be answered as done.
func (s *session) takeTicket() bool {
	w := s.worker
	ticket := w.cache.TakeTicket()
	if ticket == 0 {
		return true
	}
	if w.gate.Failing() && w.gate.Check(ticket) == persist.Refuse {
		w.server.counts.add(diskRefusals, 1)
		return false
	}
	s.withheld.ticket = max(s.withheld.ticket, ticket)
	return true
}

// answerRefused has a read miss, and any other command fail.
func (s *session) answerRefused(r *protocol.Request, status cache.Status) {
	w := s.worker
	if r.Op != protocol.Get {
		s.conn.Out = r.AppendRefusal(s.conn.Out, protocol.NoMemory, diskRefusal)
		return
	}
	if status == cache.OK && w.item.Pin.Held() {
		w.cache.Unpin(w.item.Pin)
	}
	s.answer(r, cache.NotFound)
}

// holdAnswers ends a turn.
func (w *worker) holdAnswers(conns []*eventloop.Conn) {
	for _, conn := range conns {
		s := sessionOf(conn)
		if s.withheld.ticket == 0 || !conn.HasAnswers() {
			continue
		}
		switch w.gate.Check(s.withheld.ticket) {
		case persist.Hold:
			s.withheld.active = true
			conn.Hold()
			w.gate.Notify(s.withheld.ticket, conn.Wake)
		case persist.Refuse:
			s.dropAnswers()
		case persist.Send:
			if s.withheld.active { // The turn ran no requests, so one must follow.
				conn.Yield()
			}
			s.withheld = withheld{}
		}
	}
}

// dropAnswers ends a connection whose answers were made before the disk failed.
func (s *session) dropAnswers() {
	s.worker.server.counts.add(diskRefusals, 1)
	s.conn.DropAnswers()
	if s.protocol != config.ProtocolBinary {
		s.conn.Out = append(s.conn.Out, diskRefusal+"\r\n"...)
	}
	s.withheld = withheld{}
	s.refuse()
	s.conn.Refuse()
}

// settle readies a session for a handover: the next server knows nothing of its ticket.
func (s *session) settle() {
	if s.withheld.ticket != 0 && s.worker.gate.Wait(s.withheld.ticket) == persist.Refuse {
		s.dropAnswers()
	}
}
