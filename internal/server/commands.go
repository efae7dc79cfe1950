package server

import (
	"encoding/base64"
	"fmt"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/cache/large"
	"github.com/warmcached/warmcached/internal/version"
	"github.com/warmcached/warmcached/protocol"
	"github.com/warmcached/warmcached/slabs"
)

var statuses = [...]protocol.Status{
	cache.OK:         protocol.OK,
	cache.NotFound:   protocol.NotFound,
	cache.NotStored:  protocol.NotStored,
	cache.Exists:     protocol.Exists,
	cache.NotANumber: protocol.NotANumber,
	cache.TooLarge:   protocol.TooLarge,
	cache.NoMemory:   protocol.NoMemory,
}

var modes = [...]cache.Mode{
	protocol.Set:     cache.Set,
	protocol.Add:     cache.Add,
	protocol.Replace: cache.Replace,
	protocol.Append:  cache.Append,
	protocol.Prepend: cache.Prepend,
}

// run runs a command on one key, in any protocol, and appends its answer, unless it
// blocks the session.
func (s *session) run(r *protocol.Request, key cache.Key, body []byte) {
	w := s.worker
	var status cache.Status
	switch r.Op {
	case protocol.Get:
		var op cache.GetOp
		s.getOp(r, &op)
		if s.get(r, key, &op) {
			s.conn.Out = r.AppendEnd(s.conn.Out)
		}
		return
	case protocol.Store:
		value, ok := r.Value(body)
		if !ok {
			s.conn.Out = r.AppendProblem(s.conn.Out)
			return
		}
		status = w.cache.Store(key, s.storeOp(r), value, &w.item)
		s.conn.ExpectLargeValue(false)
	case protocol.Delete:
		op := w.deleteOp(r)
		status = w.cache.Delete(key, &op, &w.item)
	default:
		op := w.arithmeticOp(r)
		op.Reads = &s.reads
		status = w.cache.Arithmetic(key, &op, &w.item)
	}
	if status == cache.Blocked {
		s.block()
		return
	}
	s.answer(r, status)
}

// get answers for one key, or blocks the session and reports false.
func (s *session) get(r *protocol.Request, key cache.Key, op *cache.GetOp) bool {
	status := s.worker.cache.Get(key, op, &s.worker.item)
	if status == cache.Blocked {
		s.block()
		return false
	}
	s.answer(r, status)
	return true
}

func (s *session) getOp(r *protocol.Request, op *cache.GetOp) {
	w := s.worker
	if s.unwritable { // Do not read or pin a value that cannot be sent.
		r.Options &^= protocol.WantValue
	}
	op.NoValue, op.Claim, op.Waiter, op.Reads = !r.Has(protocol.WantValue), r.Dialect == protocol.Meta, s.conn, &s.reads
	if !r.Has(protocol.Touch | protocol.NoBump | protocol.Compare | protocol.Vivify | protocol.Recache) {
		return
	}
	op.Touch, op.Expiry = r.Has(protocol.Touch), w.cache.Time().Expiry(r.Exptime)
	op.NoBump, op.Compare, op.CAS = r.Has(protocol.NoBump), r.Has(protocol.Compare), r.CAS
	op.RecacheBefore, op.RecacheFirst = w.cache.Time().Expiry(r.RecacheExptime), r.Has(protocol.RecacheFirst)
	op.Vivify, op.VivifyExpiry = r.Has(protocol.Vivify), w.vivifyExpiry(r)
	op.NewCAS, op.BinaryKey = r.NewCAS, r.Has(protocol.Base64Key)
}

// vivifyExpiry is the expiry of an item that mg or ma creates: of N and T, the later flag's.
func (w *worker) vivifyExpiry(r *protocol.Request) cache.Seconds {
	if r.Has(protocol.Touch) && !r.Has(protocol.VivifyLast) {
		return w.cache.Time().Expiry(r.Exptime)
	}
	return w.cache.Time().Expiry(r.VivifyExptime)
}

// storeOp fills the worker's op in place: copying a new one would wait for the writes that made it.
func (s *session) storeOp(r *protocol.Request) *cache.StoreOp {
	op, exptime := &s.worker.store, r.Exptime
	if r.Has(protocol.Vivify) && (r.Mode == protocol.Append || r.Mode == protocol.Prepend) {
		exptime = r.VivifyExptime
	}
	op.Mode, op.ClientFlags, op.Expiry = modes[r.Mode], r.ClientFlags, s.worker.cache.Time().Expiry(exptime)
	op.Compare, op.CAS, op.NewCAS, op.Reads = r.Has(protocol.Compare), r.CAS, r.NewCAS, &s.reads
	op.Invalidate, op.Vivify, op.BinaryKey = r.Has(protocol.Invalidate), r.Has(protocol.Vivify), r.Has(protocol.Base64Key)
	return op
}

func (w *worker) deleteOp(r *protocol.Request) cache.DeleteOp {
	return cache.DeleteOp{
		Compare: r.Has(protocol.Compare), CAS: r.CAS, NewCAS: r.NewCAS,
		Invalidate: r.Has(protocol.Invalidate), DropValue: r.Has(protocol.DropValue),
		Touch: r.Has(protocol.Touch), Expiry: w.cache.Time().Expiry(r.Exptime), ClientFlags: r.ClientFlags,
	}
}

func (w *worker) arithmeticOp(r *protocol.Request) cache.ArithmeticOp {
	return cache.ArithmeticOp{
		Decrement: r.Has(protocol.Decrement), Delta: r.Delta, CAS: r.CAS, NewCAS: r.NewCAS,
		Touch: r.Has(protocol.Touch), Expiry: w.cache.Time().Expiry(r.Exptime),
		Vivify: r.Has(protocol.Vivify), Initial: r.Initial, VivifyExpiry: w.vivifyExpiry(r),
	}
}

// answer appends the answer to a command whose outcome is in the worker's item.
func (s *session) answer(r *protocol.Request, status cache.Status) {
	w, conn := s.worker, s.conn
	if w.gate != nil && !s.held.takeTicket(w) {
		s.answerDiskFailure(r, status)
		return
	}
	item, reply := &w.item, &w.reply
	reply.Status = statuses[status]
	if status == cache.OK {
		reply.ClientFlags, reply.ValueLen, reply.CAS, reply.Number = item.ClientFlags, item.Len, item.CAS, item.Number
	} else {
		reply.ValueLen, reply.CAS = r.ValueLen, 0
	}
	if r.Dialect == protocol.Meta && status == cache.OK {
		reply.TTL, reply.PriorTTL, reply.Idle = w.ttl(item.Expiry), w.ttl(item.PriorExpiry), item.Idle
		reply.Created, reply.Won = !item.Found, item.Won
		if reply.Created {
			reply.TTL, reply.PriorTTL = w.ttl(w.cache.Time().Expiry(r.Exptime)), w.ttl(w.cache.Time().Expiry(r.VivifyExptime))
		}
		reply.Fetched, reply.Stale = item.Flags.Has(slabs.ItemFetched), item.Flags.Has(slabs.ItemStale)
		reply.TokenSent, reply.Base64Key = item.Flags.Has(slabs.ItemTokenSent), item.Flags.Has(slabs.ItemKeyBinary)
	}
	var valueFollows bool
	conn.Out, valueFollows = r.AppendReply(conn.Out, reply)
	switch {
	case !valueFollows:
	case item.Pin.Held():
		s.pins = append(s.pins, item.Pin)
		for _, piece := range item.Pieces {
			conn.Lend(piece)
		}
	case item.Len >= large.PinFrom: // It is in the buffer of a read from flash.
		conn.Lend(item.Value)
		s.reads.Lend()
	default:
		conn.Append(item.Value)
	}
	if valueFollows {
		conn.Out = r.AppendValueEnd(conn.Out)
	}
	if w.observed {
		w.server.observer.command(s, r, status)
	}
}

func (w *worker) ttl(expiry cache.Seconds) int64 { return ttlAt(expiry, w.cache.Time().Now) }

func ttlAt(expiry, now cache.Seconds) int64 {
	if expiry == 0 {
		return protocol.NoExpiry
	}
	return max(0, int64(expiry)-int64(now))
}

// runSimple runs the requests that have no value and take no time.
func (s *session) runSimple(r *protocol.Request) {
	w, out := s.worker, s.conn.Out
	switch {
	case r.Op == protocol.Inspect:
		out = w.inspect(out, r)
	case r.Op == protocol.Version:
		out = r.AppendDone(out, version.Memcached)
	case r.Op == protocol.Flush && w.server.Config.DisableFlushAll:
		out = r.AppendRefusal(out, protocol.Denied, "CLIENT_ERROR flush_all not allowed")
	case r.Op == protocol.Flush:
		w.cache.Flush(w.cache.Time().Expiry(r.Exptime))
		out = r.AppendDone(out, "")
	default:
		out = r.AppendDone(out, "")
		if r.Op == protocol.Quit {
			s.state = quitting
		}
	}
	if w.gate != nil && !s.held.takeTicket(w) {
		out = r.AppendRefusal(s.conn.Out, protocol.NoMemory, diskRefusal)
	}
	s.conn.Out = out
}

func (w *worker) inspect(out []byte, r *protocol.Request) []byte {
	w.server.counts.add(inspections, 1)
	item, op := &w.item, cache.GetOp{NoValue: true, NoBump: true, Uncounted: true}
	if w.cache.Get(w.cache.Key(r.Key), &op, item) != cache.OK {
		return r.AppendLine(out, "EN")
	}
	out = append(out, "ME "...)
	if item.Flags.Has(slabs.ItemKeyBinary) || r.Has(protocol.Base64Key) {
		out = base64.StdEncoding.AppendEncode(out, r.Key)
	} else {
		out = append(out, r.Key...)
	}
	return fmt.Appendf(out, " exp=%d la=%d cas=%d fetch=%s cls=%d size=%d\r\n",
		w.ttl(item.Expiry), item.Idle, item.CAS, yesNo(item.Flags.Has(slabs.ItemFetched)), item.Class, item.Size)
}

func yesNo(b bool) string {
	if b {
		return "yes"
	}
	return "no"
}
