package server

import (
	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/disk/persist"
	"github.com/warmcached/warmcached/internal/server/config"
	"github.com/warmcached/warmcached/protocol"
)

const diskRefusal = "SERVER_ERROR the persist folder takes no writes"

// heldAnswers keeps a session's answers back while a power cut could still undo one of
// them. The command runs at once; only its connection waits, with all the answers that
// it has. It is used only with a persist folder.
type heldAnswers struct {
	ticket persist.Ticket // the highest of the commands so far, those with no answer included
}

// takeTicket is called after each command. It reports false if the disk has failed, so
// that the command must not be answered as done.
func (h *heldAnswers) takeTicket(w *worker) bool {
	ticket := w.cache.TakeTicket()
	if ticket == 0 {
		return true
	}
	if w.gate.Failing() && w.gate.Check(ticket) == persist.Refuse {
		w.server.counts.add(diskRefusals, 1)
		return false
	}
	h.ticket = max(h.ticket, ticket)
	return true
}

// endTurn holds the answers of a turn back, lets them go or drops them.
func (h *heldAnswers) endTurn(s *session) {
	if h.ticket == 0 || !s.conn.HasAnswers() {
		return
	}
	switch gate := s.worker.gate; gate.Check(h.ticket) {
	case persist.Hold:
		s.suspend(awaitingSync)
		s.conn.Hold()
		gate.Notify(h.ticket, s.conn.Wake)
	case persist.Refuse:
		h.drop(s)
	case persist.Send:
		if s.state == awaitingSync { // The turn ran no requests, so one must follow.
			s.state = s.suspended
			s.conn.Yield()
		}
		h.ticket = 0
	}
}

// waitForSync is called before a takeover: the next server knows nothing of the ticket.
func (h *heldAnswers) waitForSync(s *session) {
	if h.ticket != 0 && s.worker.gate.Wait(h.ticket) == persist.Refuse {
		h.drop(s)
	}
}

// drop ends a connection whose answers were made before the disk failed.
func (h *heldAnswers) drop(s *session) {
	s.worker.server.counts.add(diskRefusals, 1)
	s.conn.DropAnswers()
	if s.protocol != config.ProtocolBinary {
		s.conn.Out = append(s.conn.Out, diskRefusal+"\r\n"...)
	}
	h.ticket = 0
	s.refuse()
	s.conn.Refuse()
}

// answerDiskFailure answers a read with a miss, and any other command with an error.
func (s *session) answerDiskFailure(r *protocol.Request, status cache.Status) {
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
