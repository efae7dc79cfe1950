package cache

import (
	"github.com/warmcached/warmcached/internal/cache/counter"
	"github.com/warmcached/warmcached/internal/cache/shard"
	"github.com/warmcached/warmcached/slabs"
)

// DeleteOp is a deletion. The zero value is a plain delete.
type DeleteOp struct {
	Compare bool // act only if the item's CAS value is CAS
	CAS     uint64

	// With either of these the item stays.
	Invalidate bool // mark it stale, with a new CAS value
	DropValue  bool // empty it, and give it ClientFlags and Expiry

	Touch       bool // with Invalidate, set the expiry
	Expiry      Seconds
	ClientFlags uint32
	NewCAS      uint64 // zero for the default
}

// Delete removes an item. The status is OK, NotFound or Exists.
func (w *Worker) Delete(key Key, op *DeleteOp, out *Item) Status {
	status := w.run(key, true, nil, func(s *shard.Shard) Status { return op.run(w, s, key, out) })
	switch {
	case status == NoMemory:
		// The item must not stay as it is, so it goes altogether.
		return w.Delete(key, &DeleteOp{Compare: op.Compare, CAS: op.CAS}, out)
	case status != OK:
		w.thread.Counts.Inc(0, counter.DeleteMisses)
	case !op.Invalidate:
		w.thread.Counts.Inc(out.Class, counter.DeleteHits)
	}
	return status
}

func (op *DeleteOp) run(w *Worker, s *shard.Shard, key Key, out *Item) Status {
	old, _ := w.find(s, key)
	out.Found = shard.Present(old)
	if !out.Found {
		return NotFound
	}
	w.describe(out, old)
	if op.Compare && op.CAS != out.CAS {
		return Exists
	}
	if !op.Invalidate && !op.DropValue {
		w.remove(s, key, old)
		return OK
	}
	// The checksum covers the CAS value and the stale flag, so this is a new item.
	draft := slabs.Draft{Key: key.Bytes, ClientFlags: op.ClientFlags, Expiry: op.Expiry, CAS: op.NewCAS}
	var state slabs.Flags
	if !op.DropValue {
		if !w.rewrite.Prepare(s, &draft, old, nil, false) {
			return needCopy
		}
		draft.ClientFlags, draft.Flags, state = out.ClientFlags, out.Flags, out.Flags&slabs.ItemFetched
		if !op.Touch {
			draft.Expiry = out.Expiry
		}
	}
	if op.Invalidate {
		draft.Flags |= slabs.ItemStale
	} else if draft.CAS == 0 {
		draft.CAS = out.CAS
	}
	draft.CAS = w.nextCAS(s, draft.CAS)
	_, status := w.put(s, key, &draft, old, state)
	return status
}

// remove unlinks an item for a client.
func (w *Worker) remove(s *shard.Shard, key Key, it slabs.Item) {
	w.thread.Counts.Inc(0, counter.ItemsDeleted)
	w.cache.Room.Deleted(s, it)
	s.Remove(key.Hash, it)
}
