package server

import (
	"slices"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/protocol"
)

// multiGet is a get of several keys, which can take several turns. The keys stay in the
// input until they are answered, so a get of any length takes the same memory to answer.
type multiGet struct {
	request protocol.Request
	prefix  []byte // the line before the first key, which has been consumed
	keysLen int    // bytes of unanswered keys, at the start of the input
	endLen  int    // bytes of the line after them
}

func startMultiGet(s *session, r *protocol.Request, head int) {
	if s.multiGet == nil {
		s.multiGet = new(multiGet)
	}
	// The keys are slices of the input, so their capacities give their places.
	g, in := s.multiGet, s.conn.Input()
	start, end := cap(in)-cap(r.Key), cap(in)-cap(r.Args)+len(r.Args)
	g.request = protocol.Request{Op: r.Op, Dialect: r.Dialect, Options: r.Options, Exptime: r.Exptime}
	g.prefix, g.keysLen, g.endLen = append(g.prefix[:0], in[:start]...), end-start, head-end
	s.conn.Consume(start)
	s.state = gettingKeys
}

func (g *multiGet) resume(s *session) {
	w := s.worker
	w.runBatch() // Other sessions' jobs are using w.keys.
	var op cache.GetOp
	s.getOp(&g.request, &op)
	// Misses add nothing to the answer, so the number of keys ends a turn too.
	const batchesPerTurn = 64
	for batches := 0; batches < batchesPerTurn && g.keysLen > 0 && !s.mustPause(); batches++ {
		all, n := s.conn.Input()[:g.keysLen], 0
		rest := all
		for ; n < len(w.keys) && len(rest) > 0; n++ {
			var key []byte
			key, rest = protocol.NextWord(rest)
			w.keys[n] = w.cache.Key(key)
		}
		w.cache.Prefetch(w.keys[:n], nil)
		done := len(all) - len(rest)
		for i, key := range w.keys[:n] {
			g.request.Key = key.Bytes
			if s.conn.Full() || !s.get(&g.request, key, &op) {
				done = cap(all) - cap(key.Bytes)
				s.readAhead(w.keys[i:n])
				break
			}
		}
		s.conn.Consume(done)
		g.keysLen -= done
	}
	g.request.Key = nil // Or it would keep the input buffer alive.
	if g.keysLen > 0 {
		s.yield()
		return
	}
	s.conn.Out = g.request.AppendEnd(s.conn.Out)
	s.conn.Consume(g.endLen)
	s.state = ready
}

// unconsume returns the input with the start of the request put back, for a takeover.
func (g *multiGet) unconsume(input []byte) []byte { return slices.Concat(g.prefix, input) }
