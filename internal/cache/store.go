package cache

import (
	"github.com/warmcached/warmcached/internal/cache/counter"
	"github.com/warmcached/warmcached/internal/cache/large"
	"github.com/warmcached/warmcached/internal/cache/room"
	"github.com/warmcached/warmcached/internal/cache/shard"
	"github.com/warmcached/warmcached/internal/disk/flash"
	"github.com/warmcached/warmcached/slabs"
)

// Mode is the kind of a store.
type Mode uint8

// The modes.
const (
	Set Mode = iota
	Add
	Replace
	Append
	Prepend
)

// StoreOp is a store. The zero value is a plain set.
type StoreOp struct {
	Mode        Mode
	ClientFlags uint32
	Expiry      Seconds

	Compare    bool // store only if the item's CAS value is CAS; Add ignores it
	CAS        uint64
	Invalidate bool   // with Compare, take an older CAS too, and mark the item stale
	NewCAS     uint64 // zero for the next
	Vivify     bool   // Append and Prepend create a missing item
	BinaryKey  bool

	// Reads is as in [GetOp]. With them a store is also Blocked while memory is being
	// written out to flash to make room for it.
	Reads *flash.Reads
}

// Store stores a value.
func (w *Worker) Store(key Key, op *StoreOp, value []byte, out *Item) Status {
	if len(value) > w.cache.config.MaxValueLen {
		return w.Refuse(key, op, TooLarge)
	}
	if !w.MayStore(op.Reads) {
		return Blocked
	}
	n := large.UploadLen(len(value))
	if n == 0 {
		return w.store(key, op, nil, value, out)
	}
	u := &w.upload
	w.BeginUpload(key, op, u, len(value))
	if !u.Fill(value[:n]) {
		u.Discard()
		return w.Refuse(key, op, NoMemory)
	}
	defer u.Discard()
	return w.StoreUpload(key, op, u, value[n:], out)
}

// BeginUpload readies an idle upload for the value of a store.
func (w *Worker) BeginUpload(key Key, op *StoreOp, u *large.Upload, valueLen int) {
	c := w.cache
	// The old value matters only where the new one may not fit beside it.
	var old Item
	if tight := !c.Room.Evicts() || !large.Fits(c.file, valueLen+c.MaxValueLen()); tight {
		w.Get(key, &GetOp{NoValue: true, NoBump: true, Uncounted: true}, &old)
	}
	if old.Flags.Has(slabs.ItemOnFlash) { // It has no memory to give back.
		old.Len = 0
	}
	pages, replaces := large.Pages(valueLen), op.Mode != Append && op.Mode != Prepend
	request := room.Request{Keep: key.Hash, KeepLen: old.Len}
	if replaces && pages <= large.Pages(old.Len) || c.Room.TakeFreedPages(pages) {
		request.Access = room.Borrowing
	}
	fits := large.Fits(c.file, valueLen+old.Len) && (c.Room.Evicts() || c.file.FreePages() >= pages)
	if !fits && old.Found && op.Mode == Set && !op.Compare { // Even a set that fails would remove it.
		w.drop(key)
		request.KeepLen = 0
		c.Room.TakeFreedPages(min(pages, large.Pages(old.Len)))
	}
	u.Begin(c.Pins, w.room, request, valueLen)
}

// StoreUpload stores a value that is a finished upload followed by rest, and
// leaves the upload idle unless it is Blocked.
func (w *Worker) StoreUpload(key Key, op *StoreOp, u *large.Upload, rest []byte, out *Item) Status {
	status := w.store(key, op, u.Bulk(), rest, out)
	if status != Blocked {
		u.Discard()
	}
	return status
}

// Refuse accounts for a store whose value is TooLarge or found NoMemory, and
// returns that status. A refused set removes the value that it was to replace.
func (w *Worker) Refuse(key Key, op *StoreOp, status Status) Status {
	if status == TooLarge {
		w.thread.Counts.Inc(0, counter.StoresTooLarge)
	} else {
		w.thread.Counts.Inc(0, counter.StoresNoMemory)
	}
	if op.Mode == Set && !op.Compare {
		w.drop(key)
	}
	return status
}

// drop removes the value that a set was to replace.
func (w *Worker) drop(key Key) {
	w.run(key, true, nil, func(s *shard.Shard) Status {
		if old, _ := w.find(s, key); shard.Present(old) {
			w.remove(s, key, old)
		}
		return OK
	})
}

func (w *Worker) store(key Key, op *StoreOp, bulk *slabs.Bulk, rest []byte, out *Item) Status {
	status := w.run(key, true, op.Reads, func(s *shard.Shard) Status {
		var draft slabs.Draft // A literal would be copied, and that waits for every earlier write.
		draft.Key, draft.Bulk, draft.Rest = key.Bytes, bulk, rest
		draft.ClientFlags, draft.Expiry, draft.Flags = op.ClientFlags, op.Expiry, keyFlags(op.BinaryKey)
		return op.run(w, s, key, &draft, out)
	})
	if status == Blocked {
		return status
	}
	if status == NoMemory {
		return w.Refuse(key, op, status)
	}
	w.thread.Counts.Inc(out.Class, counter.Stores)
	switch {
	case !op.Compare || op.Mode != Set && op.Mode != Replace:
	case status == OK:
		w.thread.Counts.Inc(out.Class, counter.CASHits)
	case status == Exists:
		w.thread.Counts.Inc(out.Class, counter.CASMismatches)
	default:
		w.thread.Counts.Inc(0, counter.CASMisses)
	}
	return status
}

func (op *StoreOp) run(w *Worker, s *shard.Shard, key Key, draft *slabs.Draft, out *Item) Status {
	old, _ := w.find(s, key)
	var cas uint64
	if op.Compare && shard.Present(old) {
		cas = w.cache.casOf(old)
	}
	state, status := op.judge(old, cas, draft)
	if status == OK && shard.Present(old) && (op.Mode == Append || op.Mode == Prepend) {
		status = op.extend(w, s, draft, old)
	}
	if status != OK {
		*out = Item{Found: shard.Present(old), Class: w.cache.Classes().Plan(draft).QueueClass}
		if op.Mode == Add { // A refused add counts as a hit.
			s.Order.Use(old, w.thread.Time.Now)
		} else if !out.Found {
			w.cache.Policy.Missed(key.Hash)
		}
		return status
	}
	draft.CAS = w.nextCAS(s, op.NewCAS)
	it, status := w.put(s, key, draft, old, state)
	if status != OK {
		return status
	}
	w.describe(out, it)
	out.Found = shard.Present(old)
	if op.Mode == Append || op.Mode == Prepend {
		s.Order.Use(it, w.thread.Time.Now)
	}
	return OK
}

// judge says whether the store goes ahead, and with which state flags.
func (op *StoreOp) judge(old slabs.Item, cas uint64, draft *slabs.Draft) (slabs.Flags, Status) {
	joins := op.Mode == Append || op.Mode == Prepend
	switch {
	case op.Mode == Add && shard.Present(old):
		return 0, NotStored
	case op.Mode == Add:
		return 0, OK
	case !shard.Present(old) && op.Compare && !joins:
		return 0, NotFound
	case !shard.Present(old) && (op.Mode == Replace || joins && !op.Vivify):
		return 0, NotStored
	case !shard.Present(old) || !op.Compare || op.CAS == 0 && joins || op.CAS != 0 && op.CAS == cas:
		return 0, OK
	case op.Invalidate && !joins && op.CAS != 0 && op.CAS < cas:
		draft.Expiry, draft.Flags = old.Expiry(), draft.Flags|slabs.ItemStale
		return old.Flags() & slabs.ItemTokenSent, OK
	}
	return 0, Exists
}

// extend turns the draft of an append or a prepend into that of the whole item.
func (op *StoreOp) extend(w *Worker, s *shard.Shard, draft *slabs.Draft, old slabs.Item) Status {
	if old.OnFlash() {
		w.fetcher.Want(old)
		return needFetch
	}
	w.pieces = w.pieces[:0]
	if draft.Bulk != nil {
		w.pieces = draft.Bulk.Filled(w.pieces, w.cache.file)
	}
	w.pieces = append(w.pieces, draft.Rest)
	if old.ValueLen()+large.TotalLen(w.pieces) > w.cache.config.MaxValueLen {
		return NotStored
	}
	draft.ClientFlags, draft.Expiry = old.ClientFlags(), old.Expiry()
	if !w.rewrite.Prepare(s, draft, old, w.pieces, op.Mode == Prepend) {
		return needCopy
	}
	return OK
}
