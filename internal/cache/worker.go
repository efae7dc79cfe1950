package cache

import (
	"sync"

	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/mmapstore"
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

	// A command under its shard's lock can also ask to be run again.
	needPage  // once a page has been found
	needStage // once a large value has been copied
)

// Worker runs commands, one at a time, between Enter and Leave. What a command
// returns holds until the next one.
type Worker struct {
	mu    sync.Mutex
	cache *Cache
	time  reading

	spare  []mmapstore.PageID // taken for the command in hand
	thrift thrift
	cursor int // the next shard to compare with
	staged staging
	upload Upload
	value  []byte
	pieces [][]byte

	prefetcher prefetcher
	counters   Counters
}

// NewWorker returns a worker, which lasts as long as the cache.
func (c *Cache) NewWorker() *Worker {
	// Scratch that grew from nothing would share cache lines with another worker's.
	w := &Worker{cache: c, value: make([]byte, 0, slabs.MaxChunkSize)}
	w.prefetcher.reads, w.prefetcher.writes = make([]mmapstore.Offset, 0, 8*MaxBatch), make([]mmapstore.Offset, 0, 8*MaxBatch)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.workers = append(c.workers, w)
	return w
}

// Enter gives the caller the use of the worker, and reads the clock for all the
// commands up to Leave. Keep the stretch short: stats and shrinking wait for it.
func (w *Worker) Enter() {
	w.enterQuietly()
	if !w.cache.active.Load() {
		w.cache.active.Store(true)
	}
}

// enterQuietly is Enter for the cache's own work, which does not count as load.
func (w *Worker) enterQuietly() {
	w.mu.Lock()
	w.time = w.cache.tick()
}

// Leave ends the use of the worker.
func (w *Worker) Leave() { w.mu.Unlock() }

// Inspect runs f between Enter and Leave, for upkeep that is not a client's and so
// must not slow the background work down.
func (w *Worker) Inspect(f func()) {
	w.enterQuietly()
	defer w.Leave()
	f()
}

// eachWorker visits the workers, each at a moment when it runs no command.
func (c *Cache) eachWorker(visit func(*Worker)) {
	c.mu.Lock()
	workers := c.workers
	c.mu.Unlock()
	for _, w := range workers {
		w.mu.Lock()
		visit(w)
		w.mu.Unlock()
	}
}

// Key is a key of 1 to [slabs.MaxKeyLength] bytes, with its hash.
type Key struct {
	Bytes []byte
	hash  hash.Hash
	class slabs.ClassID // see ForStore
}

// Key hashes a key.
func (w *Worker) Key(key []byte) Key { return Key{Bytes: key, hash: hash.Sum(w.cache.seed, key)} }

// Item describes what a command found or stored.
type Item struct {
	Value       []byte // a copy, unless Pin is held
	Pin         Pin    // if held, the value is in Pieces, and the caller must release it
	Pieces      [][]byte
	Len         int // of the value
	Size        int // of the header, key and value
	CAS         uint64
	Number      uint64 // the result of arithmetic
	ClientFlags uint32
	Expiry      Seconds

	// These are from before the command.
	PriorExpiry Seconds
	Idle        uint32
	Flags       slabs.Flags
	Found       bool

	Class slabs.ClassID
	Won   bool // the client has the right to recache it
}

func (out *Item) describe(it slabs.Item, now Seconds) {
	out.Len, out.Size, out.Class = it.ValueLen(), it.Size(), it.QueueClass()
	out.CAS, out.ClientFlags, out.Expiry = it.CAS(), it.ClientFlags(), it.Expiry()
	out.PriorExpiry, out.Idle, out.Flags = out.Expiry, it.Idle(now), it.Flags()
	out.Value, out.Pin, out.Won = nil, Pin{}, false
}

// maxAttempts bounds the runs of one command. It can need three pages, for the
// index, the item and its parts, and a fault can cost it a run.
const maxAttempts = 6

// run runs a command under the lock of its key's shard. The command must change
// nothing that a client could see before it asks to be run again.
func (w *Worker) run(key Key, command func(*shard) Status) Status {
	for attempts := 0; ; {
		s := w.lock(key.hash)
		status := command(s)
		faulty := s.Arena.Faulty()
		w.unlock(s)

		switch {
		case status == needStage:
			status = w.stage(s)
		case status == needPage && attempts == maxAttempts:
			status = NoMemory
		case status == needPage:
			// Several pages are gathered at once, or finding the second could
			// take back the first.
			if attempts++; !faulty && !w.gather(s, attempts) {
				w.thrift, attempts = makeDo, max(attempts, maxAttempts-1)
			}
		}
		if status < needPage {
			w.finish()
			return status
		}
	}
}

// finish gives back what a command gathered and did not use.
func (w *Worker) finish() {
	w.thrift = balanced
	if w.staged.pin.Held() {
		w.unstage()
	}
	if len(w.spare) > 0 {
		w.cache.file.Return(w.spare...)
		w.spare = w.spare[:0]
	}
}
