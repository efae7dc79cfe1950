package cache

import "github.com/warmcached/warmcached/slabs"

// staging is a new value made from a stored one. A large one is copied outside
// the lock, with the stored item pinned, and is used only if that item is then
// still the key's.
type staging struct {
	pin      Pin
	outdated Pin // from a run that lost to another writer
	ready    bool
	pieces   [][]byte
	bulk     slabs.Bulk
	rest     []byte
}

// rewrite has the draft's value be old's, with the given bytes before or after it.
func (w *Worker) rewrite(s *shard, draft *slabs.Draft, old slabs.Item, added [][]byte, before bool) Status {
	st := &w.staged
	if st.ready && st.pin.item == old {
		draft.Bulk, draft.Rest = &st.bulk, st.rest
		return OK
	}
	st.ready, st.pieces = false, st.pieces[:0]
	if before {
		st.pieces, added = append(st.pieces, added...), nil
	}
	var whole bool
	if st.pieces, whole = s.Arena.Value(st.pieces, old); !whole {
		s.Arena.Fault()
		return needPage
	}
	st.pieces = append(st.pieces, added...)
	if slabs.BulkLen(totalLen(st.pieces)) > 0 {
		st.outdated, st.pin = st.pin, w.pin(s, old)
		return needStage
	}
	st.rest = concat(st.rest[:0], st.pieces)
	draft.Bulk, draft.Rest = nil, st.rest
	return OK
}

// stage does the copying that rewrite asked for. It returns needStage to have the
// command run again, or NoMemory.
func (w *Worker) stage(home *shard) Status {
	st := &w.staged
	if st.outdated.Held() {
		w.Unpin(st.outdated)
		st.outdated = Pin{}
	}
	if st.ready = w.gather(home, bulkPages(st.pieces)) && w.assemble(st.pieces); !st.ready {
		return NoMemory
	}
	return needStage
}

func (w *Worker) unstage() {
	w.Unpin(w.staged.pin)
	w.staged.pin, w.staged.ready = Pin{}, false
	w.dropAssembly()
}

func (w *Worker) dropAssembly() {
	w.spare = append(w.spare, w.staged.bulk.Pages...)
	w.staged.bulk.Reset()
}

// assemble copies a value into the staged bulk and rest. It fails if there are
// not enough pages at hand.
func (w *Worker) assemble(pieces [][]byte) bool {
	st := &w.staged
	w.dropAssembly()
	for range bulkPages(pieces) {
		page, ok := w.takePage()
		if !ok {
			return false
		}
		st.bulk.Pages = append(st.bulk.Pages, page)
	}
	st.rest = st.rest[:0]
	for _, piece := range pieces {
		st.rest = append(st.rest, piece[st.bulk.Write(w.cache.file, piece):]...)
	}
	return true
}

// assembled returns the staged value as a draft has it.
func (w *Worker) assembled() (*slabs.Bulk, []byte) {
	if len(w.staged.bulk.Pages) == 0 {
		return nil, w.staged.rest
	}
	return &w.staged.bulk, w.staged.rest
}

func bulkPages(pieces [][]byte) int {
	return (slabs.BulkLen(totalLen(pieces)) + slabs.PageCapacity - 1) / slabs.PageCapacity
}

func totalLen(pieces [][]byte) (n int) {
	for _, piece := range pieces {
		n += len(piece)
	}
	return n
}
