package tier

import (
	"bytes"
	"time"

	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/cache/room"
	"github.com/warmcached/warmcached/internal/cache/shard"
	"github.com/warmcached/warmcached/internal/disk/flash"
	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// keptState is the flags that an item keeps when its value moves.
const keptState = slabs.ItemFetched | slabs.ItemTokenSent

// draftOf returns a draft with the key and metadata of an item, and no value yet.
func draftOf(it slabs.Item, key []byte) slabs.Draft {
	return slabs.Draft{Key: key, CAS: it.CAS(), ClientFlags: it.ClientFlags(), Expiry: it.Expiry(), Flags: it.Flags() &^ slabs.ItemOnFlash}
}

// substitute replaces an item with its stub, or a stub with its item. Clients see no change.
func (t *Tier) substitute(thread *shard.Thread, s *shard.Shard, h hash.Hash, it, old slabs.Item, state slabs.Flags) {
	if observer := t.Shards.Observer(); observer != nil {
		observer.Moved(h)
	}
	now := thread.Time.Now
	s.Substitute(h, it, old, state|old.Flags()&keptState, now-mmapstore.Seconds(old.Idle(now)))
}

// linker writes a batch, and links the stubs of its records, for one goroutine.
type linker struct {
	tier       *Tier
	thread     *shard.Thread
	room       *room.Allocator
	prefetcher *shard.Prefetcher
	batch      flash.Batch
	keys       []shard.Key
	pieces     [][]byte
	pointer    []byte
	took       time.Duration // by the last write
}

// prepare creates the thread and the allocator on first use, so a cache without flash has none.
func (l *linker) prepare() {
	if l.thread == nil {
		l.thread = l.tier.Threads.New()
		l.room = l.tier.Pool.NewAllocator(l.thread)
		l.prefetcher = shard.NewPrefetcher(l.tier.Shards)
	}
}

// A matcher says whether the item that a key has now is the one that the batch's record
// i was copied from, and with which state its stub starts.
type matcher func(i int, s *shard.Shard, it slabs.Item, record flash.Record) (state slabs.Flags, same bool)

// flush writes the batch, if that leaves spare slots free, and returns how many stubs it linked.
func (l *linker) flush(spare int, match matcher) (linked int, err error) {
	t := l.tier
	t.linking.Lock()
	defer t.linking.Unlock()
	l.took = t.throttle.timed(func() { err = t.Store().Write(&l.batch, spare) })
	if err != nil {
		return 0, err
	}
	t.AllowStubs()
	l.thread.Enter()
	defer l.thread.Leave()
	for i := range l.batch.Len() {
		if i%shard.MaxBatch == 0 {
			l.prefetch(i)
		}
		if l.link(i, l.keys[i%shard.MaxBatch].Hash, match) {
			linked++
		}
	}
	clear(l.keys[:cap(l.keys)]) // Or they would keep a long buffer alive.
	return linked, nil
}

// prefetch hashes the keys of the batch's next records, and loads their items.
func (l *linker) prefetch(first int) {
	l.keys = l.keys[:0]
	for i := first; i < min(first+shard.MaxBatch, l.batch.Len()); i++ {
		record, _ := l.batch.At(i)
		l.keys = append(l.keys, shard.Key{Bytes: record.Key, Hash: hash.Sum(l.tier.seed, record.Key)})
	}
	l.prefetcher.Prefetch(l.keys, nil)
}

func (l *linker) link(i int, h hash.Hash, match matcher) (linked bool) {
	defer l.room.Release()
	record, ref := l.batch.At(i)
	l.pointer = ref.AppendPointer(l.pointer[:0])
	for {
		s := l.tier.Shards.Lock(l.thread, h)
		old, _ := s.Find(l.thread, h, record.Key)
		var state slabs.Flags
		same := shard.Present(old) && (old.OnFlash() || !l.tier.pinned.has(h))
		if same {
			state, same = match(i, s, old, record)
		}
		if same {
			linked = l.replace(s, h, old, record.Key, state)
		}
		s.Unlock()
		if !same || linked || !l.room.Reclaim(room.Request{Keep: h, Access: room.Borrowing}) {
			return linked
		}
	}
}

func (l *linker) replace(s *shard.Shard, h hash.Hash, old slabs.Item, key []byte, state slabs.Flags) bool {
	if !old.OnFlash() && !l.limitStubs(s) {
		return false
	}
	draft := draftOf(old, key)
	draft.Rest, draft.Flags = l.pointer, draft.Flags|slabs.ItemOnFlash
	stub, ok := l.room.Place(s, h, &draft, room.Borrowing)
	if ok {
		l.tier.substitute(l.thread, s, h, stub, old, state)
		l.room.Repay(s)
	}
	return ok
}

// limitStubs keeps a shard's stubs to three quarters of its part of memory, so that there
// is always room for the index and for values on their way out.
func (l *linker) limitStubs(s *shard.Shard) bool {
	t := l.tier
	limit := t.Shards.File.Size() / int64(len(t.Shards.All())) * 3 / 4
	held := s.Queues.Queue(slabs.FlashClass, lru.Small).Footprint() + s.Queues.Queue(slabs.FlashClass, lru.Main).Footprint()
	if held < limit || !t.Pool.Evicts() {
		return true
	}
	t.warnings.warn("memory is full of keys, so items on flash are evicted: raise -m or ext_item_size")
	stub, ok := s.OldestOnFlash()
	if ok {
		t.evict(l.thread, s, stub)
	}
	return !s.Arena.Faulty()
}

// sameValue is the matcher for values from memory. It compares every byte: with -C, or with
// CAS values that clients choose, nothing less shows that the key has not been written since.
func (l *linker) sameValue(_ int, s *shard.Shard, it slabs.Item, record flash.Record) (slabs.Flags, bool) {
	if it.OnFlash() || it.ValueLen() != len(record.Value) {
		return 0, false
	}
	var same bool
	l.pieces, same = s.Arena.Value(l.pieces[:0], it)
	for rest, i := record.Value, 0; same && i < len(l.pieces); i++ {
		rest, same = bytes.CutPrefix(rest, l.pieces[i])
	}
	return 0, same
}
