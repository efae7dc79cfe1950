package transfer

import (
	"slices"

	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/cache/large"
	"github.com/warmcached/warmcached/internal/cache/room"
	"github.com/warmcached/warmcached/internal/cache/shard"
	"github.com/warmcached/warmcached/slabs"
)

// Import adds entries at the cold ends of their queues, so the hottest should come first,
// and returns how many. It leaves out one that has expired, is too long, finds no free
// room, or whose key is present. Admit has the last word, under the shard's lock.
func (t *Transfer) Import(entries []Entry, admit func(*Entry) bool) (imported int) {
	const perHold = 32 // of a shard's lock
	t.thread.Enter()
	defer t.thread.Leave()
	defer t.room.Release()
	for step := range slices.Chunk(entries, perHold) {
		t.prefetchBuckets(len(step), func(i int) hash.Hash { return step[i].Hash })
		s := t.shards.Lock(t.thread, step[0].Hash)
		for i := range step {
			r := &step[i]
			if t.shards.Of(r.Hash) != s || s.Arena.Faulty() {
				s.Unlock()
				s = t.shards.Lock(t.thread, r.Hash)
			}
			if t.add(s, r, admit) {
				imported++
			}
		}
		s.Unlock()
	}
	return imported
}

func (t *Transfer) add(s *shard.Shard, r *Entry, admit func(*Entry) bool) bool {
	valueLen := len(r.Value)
	if r.Expiry.Reached(t.thread.Time.Now) || valueLen > t.maxValueLen {
		return false
	}
	if old, _ := s.Find(t.thread, r.Hash, r.Key); shard.Present(old) || !admit(r) {
		return false
	}
	draft := slabs.Draft{Key: r.Key, CAS: r.CAS, ClientFlags: r.ClientFlags, Expiry: r.Expiry, Flags: r.Flags}
	pages := large.Pages(valueLen)
	switch {
	case pages == 0:
		draft.Rest = r.Value
	case !t.room.Hold(pages, room.Ordinary):
		return false
	default:
		t.pieces = append(t.pieces[:0], r.Value)
		t.value.Fill(t.shards.File, &t.room.Hand, t.pieces)
		t.value.Into(&draft)
		defer t.value.Drop(&t.room.Hand)
	}
	it, ok := t.room.Place(s, r.Hash, &draft, room.Ordinary)
	if ok {
		s.Import(r.Hash, it, r.Flags, r.Age, r.Accessed)
	}
	return ok
}
