package server

import (
	"slices"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/cache/large"
	"github.com/warmcached/warmcached/protocol"
)

// upload is a store of a large value. Most of the value goes from the socket straight
// into the cache's pages. Its short tail waits in the input, as a small value does.
type upload struct {
	request protocol.Request // decoded from head
	head    []byte           // a copy of the request's head, which has been consumed
	value   large.Upload
	room    [][]byte // where the next bytes of the value go
}

// startUpload starts a store whose value is large, and refuses one that is too large.
func startUpload(s *session, r *protocol.Request, head int) {
	w := s.worker
	if r.ValueLen > w.server.Cache.MaxValueLen() {
		refuseStore(s, r, cache.TooLarge)
		s.skip(head, r.BodyLen)
		return
	}
	if s.upload == nil {
		s.upload = new(upload)
	}
	u := s.upload
	u.head = append(u.head[:0], s.conn.Input()[:head]...)
	s.decode(&u.request, u.head, true)
	w.cache.BeginUpload(w.cache.Key(u.request.Key), s.storeOp(&u.request), &u.value, u.request.ValueLen)
	s.conn.Consume(head)
	s.conn.ExpectLargeValue(true)
	s.state = uploading
}

func (u *upload) resume(s *session) {
	w := s.worker
	u.value.Received(s.conn.Sunk())
	if u.value.Missing() > 0 && !w.cache.MayStore(&s.reads) {
		s.block()
		return
	}
	tailLen := u.request.BodyLen - large.UploadLen(u.request.ValueLen)
	switch {
	case !u.receive(s):
		s.skip(0, u.value.Missing()+tailLen)
		u.value.Discard()
		refuseStore(s, &u.request, cache.NoMemory)
	case u.value.Missing() == 0 && len(s.conn.Input()) >= tailLen:
		u.store(s, s.conn.Input()[:tailLen])
	}
}

// receive moves the input into the value's pages, and has the next bytes read straight
// into them. It reports false if there is no memory.
func (u *upload) receive(s *session) (ok bool) {
	in := s.conn.Input()
	n := min(len(in), u.value.Missing())
	if !u.value.Fill(in[:n]) {
		return false
	}
	s.conn.Consume(n)
	if u.value.Missing() == 0 {
		return true
	}
	u.room, ok = u.value.Room(u.room[:0])
	if ok {
		s.conn.Sink(u.room)
	}
	return ok
}

// store runs the command, once the tail of its body has arrived.
func (u *upload) store(s *session, tail []byte) {
	w, r := s.worker, &u.request
	if rest, ok := r.Value(tail); ok {
		status := w.cache.StoreUpload(w.cache.Key(r.Key), s.storeOp(r), &u.value, rest, &w.item)
		if status == cache.Blocked {
			s.block()
			return
		}
		s.answer(r, status)
	} else {
		u.value.Discard()
		s.conn.Out = r.AppendProblem(s.conn.Out)
	}
	s.conn.Consume(len(tail))
	s.state = ready
}

// unconsume returns the input with all that has arrived of the request put back, for a takeover.
func (u *upload) unconsume(s *session, input []byte) []byte {
	u.value.Received(s.conn.Sunk())
	return slices.Concat(append(u.value.Bytes([][]byte{u.head}), input)...)
}

func refuseStore(s *session, r *protocol.Request, status cache.Status) {
	w := s.worker
	op := s.storeOp(r)
	if r.Dialect == protocol.Meta { // As in memcached, a refused ms of any mode removes the item.
		*op = cache.StoreOp{}
	}
	w.item = cache.Item{}
	s.answer(r, w.cache.Refuse(w.cache.Key(r.Key), op, status))
}
