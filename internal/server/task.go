package server

import (
	"bytes"
	"sync/atomic"

	"github.com/warmcached/warmcached/internal/server/config"
	"github.com/warmcached/warmcached/internal/sys/fault"
	"github.com/warmcached/warmcached/protocol"
)

// task is a request that runs on a goroutine of its own.
type task struct {
	head   int
	answer []byte
	done   atomic.Bool
}

// await parks the session until work has made the answer to the request at the
// start of its input. The request stays there meanwhile: after a handover the next
// server runs it again, so work must be safe to repeat.
func (s *session) await(r *protocol.Request, head int, work func(r *protocol.Request) []byte) {
	t, own := &task{head: head}, *r
	own.Key, own.Args = bytes.Clone(r.Key), bytes.Clone(r.Args)
	s.phase, s.task = waiting, t
	s.worker.server.tasks.Go(func() {
		fault.Guard(func() { t.answer = work(&own) })
		t.done.Store(true)
		s.conn.Wake()
	})
}

func (s *session) resumeTask() {
	done := s.task.done.Load()
	// A stop may have cut the work short, so the next server gives the answer.
	inherited := s.worker.server.stopping.Load() && s.listener.Spec.Transport != config.UDP
	if !done || inherited {
		s.conn.Park()
		return
	}
	s.conn.Out = append(s.conn.Out, s.task.answer...)
	s.conn.Consume(s.task.head)
	s.phase, s.task = ready, nil
}
