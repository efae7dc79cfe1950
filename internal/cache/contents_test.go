package cache

import (
	"hash/crc32"
	"os"
	"strconv"

	"github.com/warmcached/warmcached/internal/cache/counter"
)

// summary is all that a client can tell of an item. The zero value is a miss.
type summary struct {
	cas        uint64
	length     int
	sum, flags uint32
	expiry     Seconds
}

type contents map[string]summary

// read fetches keys, without counting as a use of them.
func (f *fixture) read(keys []string) contents {
	found := make(contents, len(keys))
	f.with(func(w *Worker) {
		for _, key := range keys {
			if it := fetch(w, key, GetOp{NoBump: true}); it != nil {
				found[key] = summary{it.CAS, it.Len, crc32.ChecksumIEEE(it.Value), it.ClientFlags, it.Expiry}
			}
		}
	})
	return found
}

func (f *fixture) keys() (keys []string) {
	f.with(func(w *Worker) {
		collect := func(key []byte, _ *Item) { keys = append(keys, string(key)) }
		for cursor := w.Scan(0, collect); cursor != 0; {
			cursor = w.Scan(cursor, collect)
		}
	})
	return keys
}

func (f *fixture) contents() contents { return f.read(f.keys()) }

func nth(prefix string, n int) string { return prefix + strconv.Itoa(n) }

// load stores n items whose values follow from their numbers.
func (f *fixture) load(prefix string, n, size int) {
	f.t.Helper()
	for i := range n {
		f.set(nth(prefix, i), noise(uint64(i), size))
	}
}

// loadExpiring is load for items that last so many seconds.
func (f *fixture) loadExpiring(prefix string, n, size int, ttl int64) {
	f.t.Helper()
	for i := range n {
		if status := f.store(nth(prefix, i), StoreOp{Expiry: f.in(ttl)}, noise(uint64(i), size)); status != OK {
			f.t.Fatalf("status %d", status)
		}
	}
}

// in returns the cache time so many seconds from now.
func (f *fixture) in(seconds int64) (at Seconds) {
	f.with(func(w *Worker) { at = w.Time().Expiry(seconds) })
	return at
}

// present counts the items that load stored and that are still there.
func (f *fixture) present(prefix string, n int) (found int) {
	for i := range n {
		if f.has(nth(prefix, i)) {
			found++
		}
	}
	return found
}

// hit reads the items that load stored.
func (f *fixture) hit(prefix string, n int) {
	for i := range n {
		f.look(nth(prefix, i), GetOp{})
	}
}

func (f *fixture) erase(key string, op DeleteOp) {
	f.with(func(w *Worker) { w.Delete(w.Key([]byte(key)), &op, new(Item)) })
}

func (f *fixture) flushAll() { f.with(func(w *Worker) { w.Flush(0) }) }

// hold returns a key's item, with its pin if it is large.
func (f *fixture) hold(key string) (item Item) {
	f.with(func(w *Worker) { w.Get(w.Key([]byte(key)), &GetOp{Waiter: f}, &item) })
	return item
}

// Wake implements [large.Waiter].
func (f *fixture) Wake() { f.wakes.Add(1) }

func (f *fixture) letGo(item Item) { f.with(func(w *Worker) { w.Unpin(item.Pin) }) }

func (f *fixture) total(id counter.ID) uint64 { return f.cache.Counters().Total(id) }

func (f *fixture) image() []byte {
	image, err := os.ReadFile(f.config.Path)
	f.must(err)
	return image
}

// overwrite replaces the file's bytes in place, so that it keeps its identity.
func (f *fixture) overwrite(image []byte) {
	handle, err := os.OpenFile(f.config.Path, os.O_WRONLY, 0)
	f.must(err)
	_, err = handle.WriteAt(image, 0)
	f.must(err)
	f.must(handle.Truncate(int64(len(image))))
	f.must(handle.Close())
}

func (f *fixture) expect(ok bool, problem string, got ...int) {
	if !ok {
		f.t.Helper()
		f.t.Fatalf("%s: %v", problem, got)
	}
}
