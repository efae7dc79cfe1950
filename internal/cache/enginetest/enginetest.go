// Package enginetest puts the parts of the engine together without the commands, for the
// parts' own tests.
package enginetest

import (
	"bytes"
	"log/slog"
	"runtime"
	"strconv"
	"testing"
	"time"

	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/cache/clock"
	"github.com/warmcached/warmcached/internal/cache/eviction"
	"github.com/warmcached/warmcached/internal/cache/large"
	"github.com/warmcached/warmcached/internal/cache/room"
	"github.com/warmcached/warmcached/internal/cache/shard"
	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/recovery"
	"github.com/warmcached/warmcached/slabs"
)

// MB is a megabyte.
const MB = 1 << 20

const seed = 42

// Engine is an empty cache with no name. Its clock stands still.
type Engine struct {
	File    *mmapstore.File
	Shards  *shard.Table
	Threads *shard.Threads
	Thread  *shard.Thread // has read the clock, and is for the test's own goroutine
	Pool    *room.Pool
	Room    *room.Allocator
	Pins    *large.Pins

	t testing.TB
}

// New returns an engine that evicts. The test fails if it ends with a fault in the file,
// a pin, or a page that is neither free nor a shard's.
func New(t testing.TB, size int64) *Engine {
	e := &Engine{t: t}
	super := mmapstore.Superblock{Seed: seed, Shards: uint32(mmapstore.ShardsFor(size)), ChunkSizes: slabs.ChunkSizes(0, 0)}
	classes, err := slabs.NewClasses(super.ChunkSizes)
	e.Must(err)
	e.File, err = mmapstore.Ephemeral()
	e.Must(err)
	e.Must(e.File.Format(size, super, func() { e.open(classes, true) }))
	t.Cleanup(e.close)
	return e
}

func (e *Engine) open(classes *slabs.Classes, formatting bool) {
	e.Threads = &shard.Threads{Clock: clock.New(e.File, func() time.Time { return time.Unix(1_800_000_000, 0) })}
	e.Thread = e.Threads.New()
	e.Thread.Do(func() {})
	e.Shards = &shard.Table{
		File: e.File, Classes: classes, Policy: eviction.NewPolicy(e.File, lru.S3FIFO),
		Recovery: &shard.Recovery{Log: slog.New(slog.DiscardHandler)},
	}
	e.Shards.Open(formatting)
	e.Pins = large.NewPins(e.File, int(e.File.Size()/2))
	e.Evict(true)
}

// Restart forgets all that is not in the file, as a kill would.
func (e *Engine) Restart() { e.open(e.Shards.Classes, false) }

// Evict gives the engine a new pool, which evicts or does not.
func (e *Engine) Evict(evicts bool) {
	e.Pool = room.NewPool(e.Shards, !evicts, MB)
	e.Room = e.Pool.NewAllocator(e.Thread)
}

func (e *Engine) close() {
	defer e.File.Close()
	if e.t.Failed() {
		return
	}
	pass := recovery.Pass{Options: recovery.Options{OnFault: func(f recovery.Fault) { e.t.Errorf("fault: %+v", f) }}}
	pages := e.File.FreePages()
	for _, s := range e.Shards.All() {
		pass.Check((*recovery.Shard)(&s.Shard))
		pages += len(e.File.PagesOf(nil, s.Arena.Shard()))
	}
	for page := range e.File.Pages() {
		if !page.IsMeta() {
			pages--
		}
	}
	if pages != 0 || e.Pins.Bytes() != 0 {
		e.t.Errorf("%d pages have leaked, and %d bytes are still pinned", -pages, e.Pins.Bytes())
	}
}

// Must ends the test on an error.
func (e *Engine) Must(err error) {
	if err != nil {
		e.t.Helper()
		e.t.Fatal(err)
	}
}

// Hash returns the hash of a key.
func Hash(key string) hash.Hash { return hash.Sum(seed, []byte(key)) }

// Key returns the nth key with a prefix.
func Key(prefix string, n int) string { return prefix + strconv.Itoa(n) }

// With runs f with the key's shard locked. The item is the zero Item if there is none.
func (e *Engine) With(key string, f func(*shard.Shard, slabs.Item)) {
	s := e.Shards.Lock(e.Thread, Hash(key))
	defer s.Unlock()
	it, _ := s.Find(e.Thread, Hash(key), []byte(key))
	f(s, it)
}

// Item returns the key's item, or the zero Item.
func (e *Engine) Item(key string) (found slabs.Item) {
	e.With(key, func(_ *shard.Shard, it slabs.Item) { found = it })
	return found
}

// Has reports whether the key has an item.
func (e *Engine) Has(key string) bool { return shard.Present(e.Item(key)) }

// Hit counts a read of a key, and reports whether it has an item.
func (e *Engine) Hit(key string) (found bool) {
	e.With(key, func(s *shard.Shard, it slabs.Item) {
		found = shard.Present(it)
		if found {
			s.Order.Hit(it, e.Thread.Time.Now)
		}
	})
	return found
}

// Value returns a copy of the key's value.
func (e *Engine) Value(key string) (value []byte) {
	e.With(key, func(s *shard.Shard, it slabs.Item) {
		if shard.Present(it) {
			pieces, _ := s.Arena.Value(nil, it)
			value = bytes.Join(pieces, nil)
		}
	})
	return value
}

// Delete removes a key that is there.
func (e *Engine) Delete(key string) {
	e.With(key, func(s *shard.Shard, it slabs.Item) {
		e.Pool.Deleted(s, it)
		s.Remove(Hash(key), it)
	})
}

// Pin pins a key that is there, whatever the limit.
func (e *Engine) Pin(key string) (pin large.Pin) {
	e.With(key, func(s *shard.Shard, it slabs.Item) { pin = e.Pins.Try(s, it, nil) })
	return pin
}

// Store stores a value, and reports whether it found room.
func (e *Engine) Store(key string, value []byte) (stored bool) {
	defer e.Room.Release()
	h, draft := Hash(key), slabs.Draft{Key: []byte(key), Rest: value}
	request := room.Request{Keep: h}
	if pages := large.Pages(len(value)); pages > 0 {
		if !e.Room.Gather(request, pages) {
			return false
		}
		var copied large.Copy
		copied.Fill(e.File, &e.Room.Hand, [][]byte{value})
		defer copied.Drop(&e.Room.Hand)
		copied.Into(&draft)
	}
	for again := true; again; again = !stored && e.Room.Reclaim(request) {
		e.With(key, func(s *shard.Shard, old slabs.Item) {
			var it slabs.Item
			it, stored = e.Room.Build(s, h, &draft, old)
			if stored {
				s.Put(e.Thread, h, it, old, 0)
			}
			e.Room.Repay(s)
		})
	}
	return stored
}

// Set is Store for a value that must find room.
func (e *Engine) Set(key string, value []byte) {
	if !e.Store(key, value) {
		e.t.Helper()
		e.t.Fatalf("no room for %s, of %d bytes", key, len(value))
	}
}

// Load sets the first n keys with a prefix to so many zeros.
func (e *Engine) Load(prefix string, n, size int) {
	e.t.Helper()
	value := make([]byte, size)
	for i := range n {
		e.Set(Key(prefix, i), value)
	}
}

// Count returns how many of the first n keys with a prefix have an item.
func (e *Engine) Count(prefix string, n int) (found int) {
	for i := range n {
		if e.Has(Key(prefix, i)) {
			found++
		}
	}
	return found
}

// AwaitCall waits until some goroutine is in all the named functions at once, as it is
// when it waits for a lock there. It fails if that goroutine sends on done instead, which
// must have a buffer.
func AwaitCall[T any](t testing.TB, done <-chan T, functions ...string) {
	t.Helper()
	stacks := make([]byte, MB)
	for deadline := time.Now().Add(time.Minute); len(done) == 0 && time.Now().Before(deadline); time.Sleep(time.Millisecond) {
		for stack := range bytes.SplitSeq(stacks[:runtime.Stack(stacks, true)], []byte("\n\n")) {
			found := 0
			for _, name := range functions {
				found += min(bytes.Count(stack, []byte(name+"(")), 1)
			}
			if found == len(functions) {
				return
			}
		}
	}
	t.Fatalf("no goroutine came to wait in %v", functions)
}
