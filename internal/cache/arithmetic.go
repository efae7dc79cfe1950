package cache

import (
	"math/bits"
	"strconv"

	"github.com/warmcached/warmcached/internal/cache/counter"
	"github.com/warmcached/warmcached/internal/cache/shard"
	"github.com/warmcached/warmcached/internal/cache/tier"
	"github.com/warmcached/warmcached/internal/disk/flash"
	"github.com/warmcached/warmcached/slabs"
)

// ArithmeticOp is an increment or a decrement.
type ArithmeticOp struct {
	Decrement bool // stops at zero; an increment wraps at 2^64
	Delta     uint64
	CAS       uint64 // if not zero, act only if the item has it
	NewCAS    uint64 // zero for the next
	Unpadded  bool   // a shorter number gets a shorter value

	Touch  bool // set the expiry
	Expiry Seconds

	Vivify       bool // on a miss, create the item with the Initial value
	Initial      uint64
	VivifyExpiry Seconds

	Reads *flash.Reads // see [GetOp]
}

// Arithmetic changes a value that is a decimal number, and returns it in
// out.Number.
func (w *Worker) Arithmetic(key Key, op *ArithmeticOp, out *Item) Status {
	status := w.run(key, true, op.Reads, func(s *shard.Shard) Status { return op.run(w, s, key, out) })
	hit, miss := counter.IncrHits, counter.IncrMisses
	if op.Decrement {
		hit, miss = counter.DecrHits, counter.DecrMisses
	}
	if status == NotFound {
		w.thread.Counts.Inc(0, miss)
		w.cache.Policy.Missed(key.Hash)
	} else if status == OK && out.Found {
		w.thread.Counts.Inc(out.Class, hit)
	}
	return status
}

func (op *ArithmeticOp) run(w *Worker, s *shard.Shard, key Key, out *Item) Status {
	old, _ := w.find(s, key)
	number, draft := op.Initial, slabs.Draft{Key: key.Bytes, Expiry: op.VivifyExpiry}
	var status Status
	if old.OnFlash() && tier.RefOf(old).ValueLen <= slabs.MaxChunkSize { // A longer value is no number.
		w.fetcher.Want(old)
		return needFetch
	}
	if shard.Present(old) {
		number, status = op.apply(old, w.cache.casOf(old))
		draft.ClientFlags, draft.Expiry = old.ClientFlags(), old.Expiry()
	} else if !op.Vivify {
		status = NotFound
	}
	out.Found = shard.Present(old)
	if status != OK {
		return status
	}
	// As in memcached, a number that fits keeps the value's length, padded with
	// spaces, and the item's state.
	w.value = strconv.AppendUint(w.value[:0], number, 10)
	var state slabs.Flags
	if shard.Present(old) && len(w.value) <= old.ValueLen() {
		for !op.Unpadded && len(w.value) < old.ValueLen() {
			w.value = append(w.value, ' ')
		}
		draft.Flags, state = old.Flags(), old.Flags()&(slabs.ItemFetched|slabs.ItemTokenSent)
	}
	prior := draft.Expiry
	if op.Touch && shard.Present(old) {
		draft.Expiry = op.Expiry
	}
	draft.Rest, draft.CAS = w.value, w.nextCAS(s, op.NewCAS)
	it, status := w.put(s, key, &draft, old, state)
	if status == OK {
		w.describe(out, it)
		out.Number, out.PriorExpiry = number, prior
		s.Order.Use(it, w.thread.Time.Now)
	}
	return status
}

func (op *ArithmeticOp) apply(it slabs.Item, cas uint64) (uint64, Status) {
	if it.ValueLen() == 0 || it.Flags().Has(slabs.ItemChained|slabs.ItemOnFlash) {
		return 0, NotANumber
	}
	if op.CAS != 0 && op.CAS != cas {
		return 0, Exists
	}
	number, ok := parseNumber(it.Inline())
	switch {
	case !ok:
		return 0, NotANumber
	case op.Decrement:
		return number - min(number, op.Delta), OK
	}
	return number + op.Delta, OK
}

// parseNumber reads a value as memcached does: blanks, an optional plus sign,
// digits, and then the end or a blank.
func parseNumber(value []byte) (number uint64, ok bool) {
	isBlank := func(b byte) bool { return b == ' ' || b >= '\t' && b <= '\r' }
	for len(value) > 0 && isBlank(value[0]) {
		value = value[1:]
	}
	if len(value) > 0 && value[0] == '+' {
		value = value[1:]
	}
	for _, b := range value {
		if b < '0' || b > '9' {
			return number, ok && (isBlank(b) || b == 0)
		}
		high, low := bits.Mul64(number, 10)
		sum, carry := bits.Add64(low, uint64(b-'0'), 0)
		if high|carry != 0 {
			return 0, false
		}
		number, ok = sum, true
	}
	return number, ok
}
