package cache

import (
	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/cache/counter"
	"github.com/warmcached/warmcached/internal/cache/large"
	"github.com/warmcached/warmcached/internal/cache/shard"
	"github.com/warmcached/warmcached/internal/disk/flash"
	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/slabs"
)

// GetOp is a retrieval. The zero value is a plain get.
type GetOp struct {
	Touch  bool // set the expiry
	Expiry Seconds

	NoValue   bool
	NoBump    bool // do not count as an access
	Uncounted bool // leave the hit and miss counters alone
	Compare   bool // leave the value out if the item's CAS value is CAS
	CAS       uint64

	// The right to recache goes to the first client that asks for it and finds
	// the item stale, or expiring before RecacheBefore, or has to create it.
	Claim         bool
	RecacheBefore Seconds
	RecacheFirst  bool // judge RecacheBefore by the expiry from before the touch

	Vivify       bool // create an empty item on a miss
	VivifyExpiry Seconds
	NewCAS       uint64 // of the created item; zero for the next
	BinaryKey    bool

	// Waiter is woken once a get that was Blocked is worth running again. Without one it
	// is never blocked, so the caller must release its pin without waiting for a client.
	Waiter large.Waiter
	// Reads is the client's reads from flash. A value from there holds until they are next
	// used. Without them the command waits for the disk, and is never blocked by it.
	Reads *flash.Reads
}

// Get retrieves an item. The status is OK, NotFound or Blocked.
func (w *Worker) Get(key Key, op *GetOp, out *Item) Status {
	status, done := NotFound, false
	if !op.Touch && !op.Vivify && op.RecacheBefore == 0 {
		status, done = op.runUnlocked(w, key, out)
	}
	if !done {
		status = w.run(key, false, op.Reads, func(s *shard.Shard) Status { return op.run(w, s, key, out) })
	}
	if status == Blocked {
		return status
	}
	hit, miss := counter.GetHits, counter.GetMisses
	if op.Touch {
		hit, miss = counter.TouchHits, counter.TouchMisses
	}
	switch {
	case op.Uncounted:
	case status == OK:
		w.thread.Counts.Inc(out.Class, hit)
	default:
		w.thread.Counts.Inc(0, miss)
		w.cache.Policy.Missed(key.Hash)
		w.cache.Flash.CountMiss(key.Hash)
	}
	if status != OK {
		return NotFound
	}
	return OK
}

// runUnlocked serves a read that changes nothing but a count of hits. It is not done if
// the read needs more, or if a change to the shard overlapped it.
func (op *GetOp) runUnlocked(w *Worker, key Key, out *Item) (status Status, done bool) {
	shards, now := w.cache.Shards, w.thread.Time.Now
	snapshot, it, ok := shards.Peek(key.Hash, key.Bytes)
	if !ok {
		return 0, false
	}
	flushed, noticed := snapshot.Flushed(), false
	status = NotFound
	if shard.Present(it) && !flushed {
		w.describe(out, it)
		policy := shards.Policy.Kind()
		noticed = !op.NoBump && policy.Notices(out.Flags, out.Idle)
		if out.Flags.Has(slabs.ItemChained|slabs.ItemStale|slabs.ItemOnFlash) || out.Expiry.Reached(now) || noticed && policy == lru.Flat {
			return 0, false
		}
		if op.wantsValue(out.CAS) {
			w.value = append(w.value[:0], it.Inline()...)
			out.Value = w.value
		}
		status = OK
	}
	if !shards.Valid(snapshot) {
		return 0, false
	}
	if noticed && !snapshot.RecordHit(it, now) {
		return 0, false
	}
	if observer := shards.Observer(); observer != nil {
		if status == OK {
			w.thread.Await(observer.Hit(key.Hash))
		} else {
			w.thread.Await(observer.Missed(key.Hash))
			if !shards.Valid(snapshot) { // The key may have been imported just before the observer heard.
				return 0, false
			}
		}
	}
	out.Found = status == OK
	w.thread.Counts.IncIf(flushed && shard.Present(it), 0, counter.GetFlushed)
	return status, true
}

func (op *GetOp) wantsValue(cas uint64) bool { return !op.NoValue && (!op.Compare || op.CAS != cas) }

func (op *GetOp) run(w *Worker, s *shard.Shard, key Key, out *Item) Status {
	if op.Touch || op.Vivify {
		s.ApplyPeriod()
	}
	it, expired := w.find(s, key)
	if expired {
		w.thread.Counts.Inc(0, counter.GetExpired)
	}
	out.Found = shard.Present(it)
	w.notify(op.event(out.Found), key)
	if !out.Found {
		if !op.Vivify {
			return NotFound
		}
		draft := slabs.Draft{Key: key.Bytes, CAS: w.nextCAS(s, op.NewCAS), Expiry: op.VivifyExpiry, Flags: keyFlags(op.BinaryKey)}
		var status Status
		if it, status = w.put(s, key, &draft, slabs.Item{}, 0); status != OK {
			return status
		}
	}
	w.describe(out, it)
	if op.wantsValue(out.CAS) {
		status := op.read(w, s, it, out)
		if status == NotFound {
			w.notify(Observer.Missed, key)
		}
		if status != OK {
			return status
		}
	}
	if op.Touch && out.Found {
		s.Arena.SetExpiry(it, op.Expiry)
		out.Expiry = op.Expiry
	}
	out.Won = op.wins(out)
	if out.Won {
		w.notify(Observer.Changing, key)
		it.SetFlags(it.Flags() | slabs.ItemTokenSent)
	}
	if !op.NoBump {
		s.Order.Hit(it, w.thread.Time.Now)
	}
	return OK
}

// event returns what the retrieval is to an observer.
func (op *GetOp) event(found bool) func(Observer, hash.Hash) uint64 {
	switch {
	case op.Touch || op.Vivify && !found:
		return Observer.Changing
	case found:
		return Observer.Hit
	}
	return Observer.Missed
}

// read gives the caller an item's value: a copy of a short one, and a pin on a long one.
func (op *GetOp) read(w *Worker, s *shard.Shard, it slabs.Item, out *Item) Status {
	var whole bool
	if it.OnFlash() {
		if out.Value, whole = w.fetcher.Value(it, op.Reads); !whole {
			return needFetch
		}
		return OK
	}
	if w.pieces, whole = s.Arena.Value(w.pieces[:0], it); !whole {
		s.Arena.Fault()
		return NotFound
	}
	if out.Len < large.PinFrom {
		w.value = w.value[:0]
		for _, piece := range w.pieces {
			w.value = append(w.value, piece...)
		}
		out.Value = w.value
		return OK
	}
	out.Pin, out.Pieces = w.cache.Pins.Try(s, it, op.Waiter), w.pieces
	if !out.Pin.Held() {
		w.thread.Counts.Inc(0, counter.PinsRefused)
		return Blocked
	}
	return OK
}

func (op *GetOp) wins(item *Item) bool {
	expiry := item.Expiry
	if op.RecacheFirst {
		expiry = item.PriorExpiry
	}
	return op.Claim && !item.Flags.Has(slabs.ItemTokenSent) &&
		(!item.Found || item.Flags.Has(slabs.ItemStale) || expiry != 0 && expiry < op.RecacheBefore)
}

func keyFlags(binary bool) slabs.Flags {
	if binary {
		return slabs.ItemKeyBinary
	}
	return 0
}
