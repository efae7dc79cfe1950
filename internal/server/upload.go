package server

import (
	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/cache/large"
	"github.com/warmcached/warmcached/protocol"
)

// beginUpload starts on a store whose value is large, or too large.
func (s *session) beginUpload(r *protocol.Request, head int) {
	w := s.worker
	if r.ValueLen > w.server.Cache.MaxValueLen() {
		s.refuseStore(r, cache.TooLarge)
		s.pass(head, r.BodyLen)
		return
	}
	held := s.hold(s.conn.Input()[:head])
	s.decode(&held.Request, held.head, true)
	w.cache.BeginUpload(w.cache.Key(held.Key), s.storeOp(&held.Request), &held.upload, held.ValueLen)
	s.conn.Consume(head)
	s.conn.ExpectLargeValue(true)
	s.phase = uploading
}

// resumeUpload has the bulk of the value go from the socket into the cache's
// pages. Its short rest waits in the input, as a small value does.
func (s *session) resumeUpload() {
	w, held := s.worker, s.held
	u, in := &held.upload, s.conn.Input()
	u.Received(s.conn.Sunk())
	if w.flash && u.Missing() > 0 && !w.server.Cache.Flash.Admit(&s.reads) {
		s.block()
		return
	}
	n := min(len(in), u.Missing())
	restLen := held.BodyLen - large.UploadLen(held.ValueLen)

	ok := u.Fill(in[:n])
	if ok {
		s.conn.Consume(n)
	}
	if ok && u.Missing() > 0 {
		held.room, ok = u.Room(held.room[:0])
		if ok {
			s.conn.Sink(held.room)
			return
		}
	}
	if !ok {
		s.pass(0, u.Missing()+restLen)
		u.Discard()
		s.refuseStore(&held.Request, cache.NoMemory)
		return
	}
	in = in[n:]
	if len(in) < restLen {
		return
	}
	if rest, ok := held.Value(in[:restLen]); ok {
		status := w.cache.StoreUpload(w.cache.Key(held.Key), s.storeOp(&held.Request), u, rest, &w.item)
		if status == cache.Blocked {
			s.block()
			return
		}
		s.answer(&held.Request, status)
	} else {
		u.Discard()
		s.conn.Out = held.AppendProblem(s.conn.Out)
	}
	s.conn.Consume(restLen)
	s.phase = ready
}

func (s *session) refuseStore(r *protocol.Request, status cache.Status) {
	w := s.worker
	op := s.storeOp(r)
	if r.Dialect == protocol.Meta { // As in memcached, a refused ms of any mode removes the item.
		*op = cache.StoreOp{}
	}
	w.item = cache.Item{}
	s.answer(r, w.cache.Refuse(w.cache.Key(r.Key), op, status))
}
