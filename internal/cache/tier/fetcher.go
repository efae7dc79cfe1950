package tier

import (
	"errors"
	"log/slog"

	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/cache/large"
	"github.com/warmcached/warmcached/internal/cache/room"
	"github.com/warmcached/warmcached/internal/cache/shard"
	"github.com/warmcached/warmcached/internal/disk/flash"
	"github.com/warmcached/warmcached/slabs"
)

// Fetcher reads values from flash for one thread. A command that meets a stub under its
// shard's lock calls Value or Want, and if that leaves it waiting, Fetch without the lock.
// It is then run again, so it always acts on what the key has at that moment.
type Fetcher struct {
	tier   *Tier
	thread *shard.Thread
	room   *room.Allocator

	wanted   flash.Ref
	restore  restoring
	own      flash.Reads // for commands that have no Reads, and so block on the disk
	hotReads uint32      // reads of items that had been read lately
	value    large.Copy

	pinned bool // key is in the tier's pinned keys
	key    hash.Hash
}

// restoring says whether a fetch brings the item back into memory.
type restoring uint8

const (
	never restoring = iota
	ifRoom
	always
)

// NewFetcher returns a fetcher that takes its pages from an allocator.
func (t *Tier) NewFetcher(thread *shard.Thread, a *room.Allocator) *Fetcher {
	return &Fetcher{tier: t, thread: thread, room: a}
}

func (f *Fetcher) orOwn(reads *flash.Reads) *flash.Reads {
	if reads == nil {
		return &f.own
	}
	return reads
}

// Value returns a stub's value if it has just been fetched.
func (f *Fetcher) Value(stub slabs.Item, reads *flash.Reads) ([]byte, bool) {
	const lately = 60 // seconds
	f.wanted, f.restore = RefOf(stub), never
	if record, ok := f.orOwn(reads).Fetched(f.wanted); ok && record.Is(stub.Key()) {
		return record.Value, true
	}
	if stub.Flags().Has(slabs.ItemFetched) && stub.Idle(f.thread.Time.Now) < lately {
		f.restore = ifRoom
	}
	return nil, false
}

// Want makes the next Fetch restore a stub's item to memory, for a command that changes its value.
func (f *Fetcher) Want(stub slabs.Item) { f.wanted, f.restore = RefOf(stub), always }

// Outcome is how a fetch has ended.
type Outcome uint8

// The outcomes.
const (
	Done    Outcome = iota // the command is worth running again
	Pending                // the same, once the waiter has been woken
	NoRoom                 // the item does not fit in memory
)

// Fetch reads the value that the last Value or Want lacked. If that fails it removes the
// item: a client is about to be told that it is absent. No shard may be locked.
func (f *Fetcher) Fetch(key shard.Key, reads *flash.Reads) Outcome {
	t := f.tier
	record, err := f.orOwn(reads).Fetch(t.Store(), f.wanted)
	if errors.Is(err, flash.ErrPending) {
		return Pending
	}
	if err != nil || !record.Is(key.Bytes) {
		f.dropUnreadable(key, err)
		return Done
	}
	t.Counters.Reads.Add(1)
	if f.restore == ifRoom && f.recacheDue() && f.restoreToMemory(key, record.Value) {
		t.Counters.Recaches.Add(1)
	}
	if f.restore == always && !f.pinned {
		f.pinned, f.key = true, key.Hash
		t.pinned.add(f.key)
	}
	if f.restore == always && !f.restoreToMemory(key, record.Value) {
		return NoRoom
	}
	return Done
}

// Release ends a command.
func (f *Fetcher) Release() {
	if f.pinned {
		f.pinned = false
		f.tier.pinned.remove(f.key)
	}
}

func (f *Fetcher) recacheDue() bool {
	t := f.tier
	rate := t.settings.Load().RecacheRate
	f.hotReads++
	if rate == 0 || f.hotReads%rate != 0 {
		return false
	}
	t.Admit(nil)
	return t.Pool.Free() > t.freeTarget()/2+large.Pages(f.wanted.ValueLen)
}

// lockWanted locks the key's shard, and returns its item if that is still the wanted stub.
func (f *Fetcher) lockWanted(key shard.Key) (s *shard.Shard, stub slabs.Item, same bool) {
	s = f.tier.Shards.Lock(f.thread, key.Hash)
	stub, _ = s.Find(f.thread, key.Hash, key.Bytes)
	return s, stub, stub.OnFlash() && RefOf(stub) == f.wanted
}

func (f *Fetcher) dropUnreadable(key shard.Key, cause error) {
	t := f.tier
	s, stub, same := f.lockWanted(key)
	if same {
		t.Drop(f.thread, s, stub)
	}
	s.Unlock()
	if cause != nil && !errors.Is(cause, flash.ErrGone) {
		t.warnings.warn("cannot read a value from flash, so its item is lost", slog.String("error", cause.Error()))
	}
}

// restoreToMemory puts the wanted stub's item into memory. It fails only if memory has no room.
func (f *Fetcher) restoreToMemory(key shard.Key, value []byte) bool {
	t, file := f.tier, f.tier.Shards.File
	request := room.Request{Keep: key.Hash}
	if !large.Fits(file, len(value)) || !f.room.Gather(request, large.Pages(len(value))) {
		return false
	}
	f.value.Fill(file, &f.room.Hand, [][]byte{value})
	defer f.value.Drop(&f.room.Hand)
	for {
		s, stub, same := f.lockWanted(key)
		done := !same
		if same {
			draft := draftOf(stub, key.Bytes)
			f.value.Into(&draft)
			var it slabs.Item
			if it, done = f.room.Build(s, key.Hash, &draft, stub); done {
				t.substitute(f.thread, s, key.Hash, it, stub, s.Order.Admit(key.Hash, it, stub))
			}
		}
		f.room.Repay(s)
		s.Unlock()
		if done || !f.room.Reclaim(request) {
			return done
		}
	}
}

// ReadAhead begins the read that a later get of the key will need, if any. It takes no
// lock, and reports false once enough reads are under way.
func (t *Tier) ReadAhead(key shard.Key, reads *flash.Reads) bool {
	snapshot, it, ok := t.Shards.Peek(key.Hash, key.Bytes)
	if !ok || !it.OnFlash() {
		return true
	}
	ref := RefOf(it)
	return !t.Shards.Valid(snapshot) || !t.Holds(ref) || reads.Ahead(t.Store(), ref)
}
