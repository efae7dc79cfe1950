package cache

import (
	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/cache/clock"
	"github.com/warmcached/warmcached/internal/cache/large"
	"github.com/warmcached/warmcached/internal/cache/room"
	"github.com/warmcached/warmcached/internal/cache/shard"
	"github.com/warmcached/warmcached/internal/cache/tier"
	"github.com/warmcached/warmcached/internal/disk/flash"
	"github.com/warmcached/warmcached/slabs"
)

// Status is the outcome of a command.
type Status uint8

// The outcomes.
const (
	OK Status = iota
	NotFound
	NotStored
	Exists
	NotANumber
	TooLarge
	NoMemory
	Blocked // it has changed nothing: run it again once its Waiter has been woken

	// A command under its shard's lock can also ask to be run again at once.
	needRoom  // when room has been made
	needCopy  // when a large value has been copied
	needFetch // when a value has been read from flash
)

// Worker runs commands, one at a time, between Enter and Leave. What a command
// returns holds until the next one.
type Worker struct {
	cache      *Cache
	thread     *shard.Thread
	room       *room.Allocator
	rewrite    *large.Rewrite
	prefetcher *shard.Prefetcher
	fetcher    *tier.Fetcher
	refused    bool // the observer will refuse the command that is running

	// Scratch space.
	upload large.Upload
	value  []byte
	pieces [][]byte
}

// NewWorker returns a worker, which lasts as long as the cache.
func (c *Cache) NewWorker() *Worker {
	// Scratch that grew from nothing would share cache lines with another worker's.
	w := &Worker{cache: c, thread: c.threads.New(), value: make([]byte, 0, slabs.MaxChunkSize)}
	w.room, w.prefetcher = c.Room.NewAllocator(w.thread), shard.NewPrefetcher(c.Shards)
	w.rewrite, w.fetcher = large.NewRewrite(c.Pins, w.room), c.Flash.NewFetcher(w.thread, w.room)
	return w
}

// Enter gives the caller the use of the worker, and reads the clock for all the
// commands up to Leave. Keep the stretch short: stats and shrinking wait for it.
func (w *Worker) Enter() {
	w.thread.Enter()
	w.markServing()
}

// EnterFor is Enter and Prefetch in one, for a caller that runs few commands at a time.
func (w *Worker) EnterFor(keys []Key, intents []Intent) {
	w.thread.EnterPrefetching(func() { w.prefetcher.Begin(keys, intents) })
	w.prefetcher.Finish()
	w.markServing()
}

func (w *Worker) markServing() {
	if serving := &w.cache.threads.Serving; !serving.Load() {
		serving.Store(true)
	}
}

// Leave ends the use of the worker.
func (w *Worker) Leave() { w.thread.Leave() }

// Inspect runs f between Enter and Leave, for upkeep that is not a client's and so
// must not slow the background work down.
func (w *Worker) Inspect(f func()) { w.thread.Do(f) }

// Time returns the time at which the worker was entered.
func (w *Worker) Time() clock.Reading { return w.thread.Time }

// Key is a key of 1 to [slabs.MaxKeyLength] bytes, with its hash.
type Key = shard.Key

// Key hashes a key.
func (w *Worker) Key(key []byte) Key { return Key{Bytes: key, Hash: hash.Sum(w.cache.seed, key)} }

// Intent tells Prefetch what will be done with a key. The zero value is a read.
type Intent = slabs.ClassID

// ToStore returns the intent to store a value of some length.
func (w *Worker) ToStore(key Key, valueLen int) Intent {
	return w.cache.Shards.Classes.Fit(min(slabs.Overhead+len(key.Bytes)+valueLen+1, slabs.MaxChunkSize))
}

// MaxBatch is the most keys worth prefetching together.
const MaxBatch = shard.MaxBatch

// Prefetch loads what the commands on a batch of keys will need. Without intents all are reads.
func (w *Worker) Prefetch(keys []Key, intents []Intent) { w.prefetcher.Prefetch(keys, intents) }

// Unpin releases a pin. It can be another worker's.
func (w *Worker) Unpin(pin large.Pin) { w.cache.Pins.Release(pin) }

// Flush has every item go at a cache time, or at once if that is zero or past.
// It takes the place of an earlier flush that is still to come.
func (w *Worker) Flush(at Seconds) { w.cache.Shards.Flush(w.thread, at) }

// Reassign moves a page between classes, as [room.Allocator.Reassign] does.
func (w *Worker) Reassign(from, to int) error { return w.room.Reassign(from, to) }

// run runs a command under the lock of its key's shard. The command must change nothing
// that a client could see before it asks to be run again. The allocator and the rewrite
// each bound how often it may. A command that only may change its key tells the observer itself.
func (w *Worker) run(key Key, changes bool, reads *flash.Reads, command func(*shard.Shard) Status) Status {
	for {
		s := w.cache.Shards.LockToFind(w.thread, key.Hash)
		w.refused = false
		if changes {
			s.ApplyPeriod()
			w.notify(Observer.Changing, key)
		}
		status := command(s)
		if w.refused {
			w.discard(s, key)
		}
		w.room.Repay(s)
		s.Unlock()

		if status >= needRoom {
			status = w.provide(status, key, reads)
		}
		if status < needRoom {
			w.rewrite.Reset()
			w.fetcher.Release()
			w.room.Release()
			return status
		}
	}
}

// discard removes the key of a command that is refused. Its new state must not be read back,
// and the client no longer wants the old one.
func (w *Worker) discard(s *shard.Shard, key Key) {
	if it, _ := s.Find(w.thread, key.Hash, key.Bytes); shard.Present(it) {
		s.Remove(key.Hash, it)
	}
}

// provide gets what a command has asked for. It returns that same status if the command
// is to be run again, and else its outcome.
func (w *Worker) provide(need Status, key Key, reads *flash.Reads) Status {
	request := room.Request{Keep: key.Hash}
	switch {
	case need == needFetch:
		return [...]Status{tier.Done: need, tier.Pending: Blocked, tier.NoRoom: NoMemory}[w.fetcher.Fetch(key, reads)]
	case need == needRoom && w.room.Reclaim(request), need == needCopy && w.rewrite.Copy(request):
		return need
	}
	return NoMemory
}

// find is [shard.Shard.Find], but also removes an item whose value flash no longer has.
func (w *Worker) find(s *shard.Shard, key Key) (it slabs.Item, expired bool) {
	it, expired = s.Find(w.thread, key.Hash, key.Bytes)
	if it.OnFlash() && !w.cache.Flash.Holds(tier.RefOf(it)) {
		w.cache.Flash.Drop(w.thread, s, it)
		return slabs.Item{}, false
	}
	return it, expired
}

// Observer is told what clients do to keys.
type Observer = shard.Observer

// notify tells the observer, if there is one.
func (w *Worker) notify(event func(Observer, hash.Hash) uint64, key Key) {
	if observer := w.cache.Shards.Observer(); observer != nil {
		ticket := event(observer, key.Hash)
		w.thread.Await(ticket)
		w.refused = w.refused || ticket != 0 && observer.Refusing()
	}
}

// TakeTicket returns what the answers to the commands since the last call must wait for.
func (w *Worker) TakeTicket() uint64 { return w.thread.TakeTicket() }

// put writes a draft and links it, in place of old if that is present. State gives its
// flags, apart from those that place it.
func (w *Worker) put(s *shard.Shard, key Key, draft *slabs.Draft, old slabs.Item, state slabs.Flags) (slabs.Item, Status) {
	it, ok := w.room.Build(s, key.Hash, draft, old)
	if !ok {
		return it, needRoom
	}
	s.Put(w.thread, key.Hash, it, old, state)
	return it, OK
}

// nextCAS returns the client's choice of CAS value, or else a new one.
func (w *Worker) nextCAS(s *shard.Shard, chosen uint64) uint64 {
	switch {
	case w.cache.config.NoCAS:
		return 0
	case chosen != 0:
		return chosen
	}
	return s.CAS.Next(w.cache.cas)
}
