package cache

import "github.com/warmcached/warmcached/slabs"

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
}

// Store stores a value.
func (w *Worker) Store(key Key, op *StoreOp, value []byte, out *Item) Status {
	if len(value) > w.cache.config.MaxValueLen {
		return w.Refuse(key, op, TooLarge)
	}
	n := UploadLen(len(value))
	if n == 0 {
		return w.store(key, op, nil, value, out)
	}
	u := &w.upload
	if u.Begin(key, len(value)); !w.Fill(u, value[:n]) {
		w.Discard(u)
		return w.Refuse(key, op, NoMemory)
	}
	return w.StoreUpload(key, op, u, value[n:], out)
}

// StoreUpload stores a value that is a finished upload followed by rest, and
// leaves the upload idle.
func (w *Worker) StoreUpload(key Key, op *StoreOp, u *Upload, rest []byte, out *Item) Status {
	defer w.Discard(u)
	return w.store(key, op, &u.bulk, rest, out)
}

// Refuse accounts for a store whose value is TooLarge or found NoMemory, and
// returns that status. A refused set removes the value that it was to replace.
func (w *Worker) Refuse(key Key, op *StoreOp, status Status) Status {
	if status == TooLarge {
		w.count(0, StoresTooLarge)
	} else {
		w.count(0, StoresNoMemory)
	}
	if op.Mode == Set && !op.Compare {
		w.run(key, func(s *shard) Status {
			if old, _ := w.find(s, key); present(old) {
				w.count(0, ItemsDeleted)
				s.Unlink(key.hash, old)
			}
			return OK
		})
	}
	return status
}

func (w *Worker) store(key Key, op *StoreOp, bulk *slabs.Bulk, rest []byte, out *Item) Status {
	status := w.run(key, func(s *shard) Status {
		draft := slabs.Draft{
			Key: key.Bytes, Bulk: bulk, Rest: rest,
			ClientFlags: op.ClientFlags, Expiry: op.Expiry, Flags: keyFlags(op.BinaryKey),
		}
		return w.storeLocked(s, key, op, &draft, out)
	})
	if status == NoMemory {
		return w.Refuse(key, op, status)
	}
	w.count(out.Class, Stores)
	switch {
	case !op.Compare || op.Mode != Set && op.Mode != Replace:
	case status == OK:
		w.count(out.Class, CASHits)
	case status == Exists:
		w.count(out.Class, CASMismatches)
	default:
		w.count(0, CASMisses)
	}
	return status
}

func (w *Worker) storeLocked(s *shard, key Key, op *StoreOp, draft *slabs.Draft, out *Item) Status {
	old, _ := w.find(s, key)
	state, status := op.judge(old, draft)
	if status == OK && present(old) && (op.Mode == Append || op.Mode == Prepend) {
		status = w.extend(s, draft, old, op.Mode == Prepend)
	}
	if status != OK {
		*out = Item{Found: present(old), Class: w.cache.classes.Plan(draft).QueueClass}
		if op.Mode == Add { // A refused add counts as a use of the item.
			s.Queues.Use(w.cache.Policy(), old, w.time.now)
		}
		return status
	}
	draft.CAS = w.nextCAS(s, op.NewCAS)
	it, status := w.put(s, key, draft, old, state)
	if status == OK {
		out.describe(it, w.time.now)
		out.Found = present(old)
	}
	return status
}

// judge says whether the store goes ahead, and with which state flags.
func (op *StoreOp) judge(old slabs.Item, draft *slabs.Draft) (slabs.Flags, Status) {
	joins := op.Mode == Append || op.Mode == Prepend
	switch {
	case op.Mode == Add && present(old):
		return 0, NotStored
	case op.Mode == Add:
		return 0, OK
	case !present(old) && op.Compare && !joins:
		return 0, NotFound
	case !present(old) && (op.Mode == Replace || joins && !op.Vivify):
		return 0, NotStored
	case !present(old) || !op.Compare || op.CAS == 0 && joins || op.CAS != 0 && op.CAS == old.CAS():
		return 0, OK
	case op.Invalidate && !joins && op.CAS != 0 && op.CAS < old.CAS():
		draft.Expiry, draft.Flags = old.Expiry(), draft.Flags|slabs.ItemStale
		return old.Flags() & slabs.ItemTokenSent, OK
	}
	return 0, Exists
}

// extend turns the draft of an append or a prepend into that of the whole item.
func (w *Worker) extend(s *shard, draft *slabs.Draft, old slabs.Item, before bool) Status {
	w.pieces = w.pieces[:0]
	if draft.Bulk != nil {
		w.pieces = draft.Bulk.Filled(w.pieces, w.cache.file)
	}
	w.pieces = append(w.pieces, draft.Rest)
	if old.ValueLen()+totalLen(w.pieces) > w.cache.config.MaxValueLen {
		return NotStored
	}
	draft.ClientFlags, draft.Expiry = old.ClientFlags(), old.Expiry()
	return w.rewrite(s, draft, old, w.pieces, before)
}

// put writes a draft and links it, in place of old if that is present. The policy
// places it; state gives its other flags.
func (w *Worker) put(s *shard, key Key, draft *slabs.Draft, old slabs.Item, state slabs.Flags) (slabs.Item, Status) {
	it, ok := w.build(s, draft, old)
	if !ok {
		return it, needPage
	}
	if policy := w.cache.Policy(); present(old) {
		state |= policy.Inherit(old.Flags())
		w.count(0, ItemsReplaced)
	} else {
		state |= policy.Admit(s.Index.TakeGhost(key.hash))
	}
	s.Link(key.hash, it, old, state, w.time.now)
	w.count(0, ItemsStored)
	return it, OK
}
