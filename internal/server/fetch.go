package server

import (
	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/protocol"
)

// beginFetch starts on a get of several keys. The keys stay in the input until
// they are answered, so a get of any length takes the same memory to answer.
func (s *session) beginFetch(r *protocol.Request, head int) {
	// The keys are slices of the input, so their capacities give their places.
	in := s.conn.Input()
	start, end := cap(in)-cap(r.Key), cap(in)-cap(r.Args)+len(r.Args)
	held := s.hold(in[:start])
	// Not a copy of r, which would share its room for a base64 key with a later upload.
	held.Request = protocol.Request{Op: r.Op, Dialect: r.Dialect, Options: r.Options, Exptime: r.Exptime}
	held.keysLen, held.endLen = end-start, head-end
	s.conn.Consume(start)
	s.phase = fetching
}

func (s *session) resumeFetch() {
	w, held := s.worker, s.held
	w.runBatch() // Other sessions' jobs have the worker's keys.
	var op cache.GetOp
	s.getOp(&held.Request, &op)
	// Misses add nothing to the answer, so the number of keys ends a turn too.
	const batchesPerTurn = 64
	for batches := 0; batches < batchesPerTurn && held.keysLen > 0 && !s.conn.Full() && !s.blocked; batches++ {
		all, n := s.conn.Input()[:held.keysLen], 0
		rest := all
		for ; n < len(w.keys) && len(rest) > 0; n++ {
			var key []byte
			key, rest = protocol.NextWord(rest)
			w.keys[n] = w.cache.Key(key)
		}
		w.cache.Prefetch(w.keys[:n], nil)
		done := len(all) - len(rest)
		for i, key := range w.keys[:n] {
			held.Key = key.Bytes
			if s.conn.Full() || !s.get(&held.Request, key, &op) {
				done = cap(all) - cap(key.Bytes)
				s.readAhead(w.keys[i:n])
				break
			}
		}
		s.conn.Consume(done)
		held.keysLen -= done
	}
	held.Key, held.Args = nil, nil
	if held.keysLen > 0 {
		s.yield()
		return
	}
	s.conn.Out = held.AppendEnd(s.conn.Out)
	s.conn.Consume(held.endLen)
	s.phase = ready
}
