package slabs

import "github.com/warmcached/warmcached/mmapstore"

// A list's record in a shard's header.
const (
	headAt  = 0
	tailAt  = 8
	countAt = 16

	// ListSize is the length of a list's record.
	ListSize = 20
)

// List is a doubly linked list of an arena's chunks, threaded through their
// headers. It writes to a neighbour only after the neighbour has linked back.
type List struct {
	arena *Arena
	view  mmapstore.View
	at    int
}

// List returns the list whose record is at a position in view.
func (a *Arena) List(view mmapstore.View, at int) List { return List{a, view, at} }

// Len returns the number of chunks on the list.
func (l List) Len() int { return int(l.view.Uint32(l.at + countAt)) }

// Ends returns the stored offsets of the newest and the oldest chunk.
func (l List) Ends() (head, tail mmapstore.Offset) { return l.end(headAt), l.end(tailAt) }

// head returns the newest chunk.
func (l List) head() (Item, bool) { return l.arena.Chunk(l.end(headAt)) }

// Tail returns the oldest chunk.
func (l List) Tail() (Item, bool) { return l.arena.Chunk(l.end(tailAt)) }

// Clear forgets the list's chunks.
func (l List) Clear() { l.view.Zero(l.at, ListSize) }

// Push adds a chunk at the head.
func (l List) Push(it Item) {
	old := l.end(headAt)
	if old == 0 {
		l.setEnd(tailAt, it.off)
	} else if head, ok := l.arena.Chunk(old); ok && head.Prev() == 0 {
		head.setPrev(it.off)
	} else {
		l.arena.Fault()
	}
	it.setLinks(old, 0)
	l.setEnd(headAt, it.off)
	l.setLen(l.Len() + 1)
}

// Append adds a chunk at the tail.
func (l List) Append(it Item) {
	old := l.end(tailAt)
	if old == 0 {
		l.setEnd(headAt, it.off)
	} else if tail, ok := l.arena.Chunk(old); ok && tail.Next() == 0 {
		tail.setNext(it.off)
	} else {
		l.arena.Fault()
	}
	it.setLinks(0, old)
	l.setEnd(tailAt, it.off)
	l.setLen(l.Len() + 1)
}

// Remove takes a chunk off the list.
func (l List) Remove(it Item) {
	if l.splice(it, it.Next(), it.Prev()) {
		l.setLen(l.Len() - 1)
	}
}

// Replace puts a copy of a chunk, links included, in the place of the original.
func (l List) Replace(original, duplicate Item) { l.splice(original, duplicate.off, duplicate.off) }

// splice has the links that lead to a chunk lead elsewhere: forward is for the
// one from the head's side, backward for the one from the tail's.
func (l List) splice(it Item, forward, backward mmapstore.Offset) bool {
	var before, after Item
	okBefore, okAfter := l.end(headAt) == it.off, l.end(tailAt) == it.off
	if off := it.Prev(); off != 0 {
		before, okBefore = l.arena.Chunk(off)
		okBefore = okBefore && before.Next() == it.off
	}
	if off := it.Next(); off != 0 {
		after, okAfter = l.arena.Chunk(off)
		okAfter = okAfter && after.Prev() == it.off
	}
	if !okBefore || !okAfter {
		l.arena.Fault()
		return false
	}
	if before.off != 0 {
		before.setNext(forward)
	} else {
		l.setEnd(headAt, forward)
	}
	if after.off != 0 {
		after.setPrev(backward)
	} else {
		l.setEnd(tailAt, backward)
	}
	return true
}

func (l List) end(which int) mmapstore.Offset { return mmapstore.Offset(l.view.Uint64(l.at + which)) }

func (l List) setEnd(which int, off mmapstore.Offset) { l.view.Put64(l.at+which, uint64(off)) }
func (l List) setLen(n int)                           { l.view.Put32(l.at+countAt, uint32(n)) }
