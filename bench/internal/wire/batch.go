package wire

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
)

// ErrWrongAnswer marks an answer that no correct server gives.
var ErrWrongAnswer = errors.New("wrong answer")

// Batch is the commands of one round trip.
type Batch struct {
	Ops []Op
	// Multi sends the ops, which must all be gets, as one multi-get.
	Multi bool

	answered int    // ops whose answers have been checked
	ended    bool   // a multi-get's last line has been checked
	scratch  []byte // the expected head of a hit
}

// Reset empties the batch and keeps its memory.
func (b *Batch) Reset() {
	b.Ops, b.Multi, b.answered, b.ended = b.Ops[:0], false, 0, false
}

// Get adds a get, whose answer must be a miss or the item's value of that length.
func (b *Batch) Get(id ID, valueBytes int) { b.extend().init(id, valueBytes, false) }

// Set adds a set of the item's value of that length.
func (b *Batch) Set(id ID, valueBytes int) { b.extend().init(id, valueBytes, true) }

// Delete adds a delete. A batch that has one must be sent in the [Text] protocol.
func (b *Batch) Delete(id ID) {
	op := b.extend()
	op.init(id, 0, false)
	op.Delete = true
}

func (b *Batch) extend() *Op {
	n := len(b.Ops)
	b.Ops = slices.Grow(b.Ops, 1)[:n+1]
	return &b.Ops[n]
}

// Done reports whether the whole answer has been checked.
func (b *Batch) Done() bool { return b.answered == len(b.Ops) && b.ended == b.Multi }

// AppendRequest appends the batch's commands to dst.
func (p *Protocol) AppendRequest(dst []byte, b *Batch) []byte {
	if b.Multi {
		dst = append(dst, p.multiOpen...)
		for i := range b.Ops {
			dst = p.appendMultiKey(dst, &b.Ops[i])
		}
		return append(dst, p.multiClose...)
	}
	for i := range b.Ops {
		switch op := &b.Ops[i]; {
		case op.Set:
			dst = p.appendSet(dst, op)
		case op.Delete:
			dst = append(appendKey(dst, "delete ", op), crlf...)
		default:
			dst = p.appendGet(dst, op)
		}
	}
	return dst
}

// Check compares the whole answers at the start of in with what the batch still
// waits for, and returns how many bytes they took. The caller passes the rest
// again, with more bytes behind it, until the batch is done. Check may change in.
func (p *Protocol) Check(in []byte, b *Batch) (int, error) {
	rest := in
	for !b.Done() {
		if p.scrub != nil && !p.scrub(rest) {
			return len(in) - len(rest), nil
		}
		switch n, v := p.checkNext(rest, b); v {
		case matches:
			rest = rest[n:]
		case tooShort:
			return len(in) - len(rest), nil
		case differs:
			return 0, fmt.Errorf("%w to %s: %.120q", ErrWrongAnswer, b.awaited(), rest)
		}
	}
	if len(rest) > 0 {
		return 0, fmt.Errorf("%w: %.120q follows the last one", ErrWrongAnswer, rest)
	}
	return len(in), nil
}

func (p *Protocol) checkNext(in []byte, b *Batch) (int, verdict) {
	if b.answered == len(b.Ops) {
		v := compare(in, p.multiEnd)
		b.ended = v == matches
		return len(p.multiEnd), v
	}
	op := &b.Ops[b.answered]
	var n int
	var v verdict
	switch {
	case op.Set:
		if n, v = len(p.stored), compare(in, p.stored); v == differs && p.outOfMemory != nil {
			n, v = checkMiss(in, p.outOfMemory, op)
		}
	case op.Delete:
		if n, v = len(textDeleted), compare(in, textDeleted); v == differs {
			n, v = checkMiss(in, textNotFound, op)
		}
	case b.Multi:
		// Hits come in request order, so anything else here means that this key
		// missed. Bytes that fit no later key then fail as the multi-get's end.
		b.scratch = p.appendMultiHitHead(b.scratch[:0], op)
		n, v = checkGet(in, op, b.scratch, p.multiHitTail, nil)
	default:
		b.scratch = p.appendHitHead(b.scratch[:0], op)
		n, v = checkGet(in, op, b.scratch, p.hitTail, p.miss)
	}
	if v == matches {
		b.answered++
	}
	return n, v
}

func checkGet(in []byte, op *Op, head, tail, miss []byte) (int, verdict) {
	switch compare(in, head) {
	case differs:
		return checkMiss(in, miss, op)
	case tooShort:
		return 0, tooShort
	}
	valueEnd := len(head) + len(op.value)
	if len(in) < valueEnd {
		return 0, tooShort
	}
	if !bytes.Equal(in[len(head):valueEnd], op.value) {
		return 0, differs
	}
	return valueEnd + len(tail), compare(in[valueEnd:], tail)
}

func checkMiss(in, miss []byte, op *Op) (int, verdict) {
	v := compare(in, miss)
	op.Missed = v == matches
	return len(miss), v
}

// awaited names the command whose answer comes next.
func (b *Batch) awaited() string {
	if b.answered == len(b.Ops) {
		return "a multi-get"
	}
	op := &b.Ops[b.answered]
	if op.Set {
		return "set " + string(op.key[:])
	}
	if op.Delete {
		return "delete " + string(op.key[:])
	}
	return "get " + string(op.key[:])
}

type verdict uint8

const (
	matches  verdict = iota
	tooShort         // right so far
	differs
)

// compare tells whether in starts with want.
func compare(in, want []byte) verdict {
	n := min(len(in), len(want))
	switch {
	case !bytes.Equal(in[:n], want[:n]):
		return differs
	case n < len(want):
		return tooShort
	}
	return matches
}
