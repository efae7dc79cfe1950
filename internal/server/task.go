package server

import (
	"bytes"
	"sync/atomic"

	"github.com/warmcached/warmcached/internal/sys/fault"
	"github.com/warmcached/warmcached/protocol"
)

// task is a slow request, which runs on a goroutine of its own.
type task struct {
	head   int // the request's length in the input
	answer []byte
	done   atomic.Bool
}

// startTask has the session wait until work has made the answer to the request at the
// start of its input. The request stays there meanwhile: after a takeover the next
// server runs it again, so work must be safe to repeat. Stop waits for work, which
// should return early once Server.stopping is set.
func startTask(s *session, r *protocol.Request, head int, work func(r *protocol.Request) []byte) {
	t, request := &task{head: head}, *r
	request.Key, request.Args = bytes.Clone(r.Key), bytes.Clone(r.Args)
	s.state, s.task = awaitingTask, t
	s.worker.server.tasks.Go(func() {
		fault.Guard(func() { t.answer = work(&request) })
		t.done.Store(true)
		s.conn.Wake()
	})
}

func (t *task) resume(s *session) {
	done := t.done.Load()
	// A stop may have cut the work short, so the next server gives the answer.
	leftToNextServer := s.worker.server.stopping.Load() && !s.isDatagram()
	if !done || leftToNextServer {
		s.conn.Park()
		return
	}
	s.conn.Out = append(s.conn.Out, t.answer...)
	s.conn.Consume(t.head)
	s.state, s.task = ready, nil
}
