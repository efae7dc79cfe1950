package cache

import (
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/warmcached/warmcached/internal/cache/filetest"
	"github.com/warmcached/warmcached/internal/cache/large"
	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/slabs"
)

type modelItem struct {
	value   []byte
	flags   uint32
	expires int64 // on the model's own clock, which never steps back
	cas     uint64
}

// machine runs random commands on a cache and on a plain map.
type machine struct {
	*fixture
	items   map[string]modelItem
	now     int64
	flushAt int64
	issued  map[uint64]bool
	pins    []heldPin
	filler  int

	updating  string           // the key of the command that is running
	written   int64            // bytes, by all stores so far
	writtenAt map[string]int64 // for each key, that count just after its store
}

type heldPin struct {
	pin    large.Pin
	pieces [][]byte
	want   []byte
}

const modelKeys = 12

func modelKey(n int) string {
	return strings.Repeat("k", []int{1, 20, slabs.MaxKeyLength - 2}[n%3]) + strconv.Itoa(n)
}

var (
	anyKey   = rapid.Map(rapid.IntRange(0, modelKeys-1), modelKey)
	anyValue = rapid.Custom(func(t *rapid.T) []byte {
		around := rapid.SampledFrom([]int{0, 0, 100, 4000, 8100, 28400, slabs.PageCapacity, 100_000}).Draw(t, "around")
		return noise(rapid.Uint64().Draw(t, "seed"), max(0, around+rapid.IntRange(-100, 100).Draw(t, "by")))
	})
	anyTTL = rapid.SampledFrom([]int64{0, 0, 0, -1, 1, 5, 60})
)

func TestCacheMatchesModel(t *testing.T) {
	path := filepath.Join(filetest.Dir(t), "cache")
	seedRapid(t)
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		_ = os.Remove(path)
		config := Config{Path: path, Size: rapid.SampledFrom([]int64{2 * mb, 16 * mb}).Draw(t, "size"), MaxValueLen: 256 << 10}
		m := &machine{fixture: openFixture(t, config), items: map[string]modelItem{}, issued: map[uint64]bool{}, writtenAt: map[string]int64{}}
		m.observe()
		defer func() { m.unpin(t); m.closeAndValidate() }()
		t.Repeat(map[string]func(*rapid.T){
			"store": m.storeSome, "store again": m.storeSome, "count": m.count, "delete": m.remove, "touch": m.touch,
			"invalidate": m.invalidate, "flush": m.flush, "wait": m.wait, "pin": m.pin, "unpin": m.unpin,
			"fill": m.fill, "reopen": m.reopen, "resize": m.resize, "upkeep": m.upkeep, "": m.compare,
			"max stale": m.maxStale, "delete prefix": m.removePrefix,
		})
	})
}

// observe follows evictions, and holds them against two rules: no command evicts its own
// key, and no item goes before a twentieth of the cache has been written after it.
func (m *machine) observe() {
	m.cache.Room.Observe(func(it slabs.Item, _ Seconds) {
		key := string(it.Key())
		if key == m.updating {
			m.t.Errorf("a command evicted its own key, %.20s", key)
		}
		if at, ok := m.writtenAt[key]; ok && m.written-at < m.cache.Size()/20 {
			m.t.Errorf("%.20s was evicted after %d bytes of writes", key, m.written-at)
		}
		delete(m.items, key)
	})
}

// update runs a command on a key, which returns how many bytes it has stored.
func (m *machine) update(key string, command func(w *Worker, key Key) int) {
	m.updating = key
	m.with(func(w *Worker) {
		if size := command(w, w.Key([]byte(key))); size > 0 {
			m.written += int64(size)
			m.writtenAt[key] = m.written
		}
	})
	m.updating = ""
}

// storeFor runs a store. While it makes room, its value counts as written.
func (m *machine) storeFor(key string, op *StoreOp, value []byte) (status Status, out Item) {
	arriving := int64(len(value) + len(m.items[key].value))
	m.written += arriving
	m.update(key, func(w *Worker, key Key) int {
		status = w.Store(key, op, value, &out)
		m.written -= arriving
		return out.Size
	})
	return status, out
}

func (m *machine) lookup(key string) (modelItem, bool) {
	if m.flushAt != 0 && m.flushAt <= m.now {
		m.flushAt = 0
		clear(m.items)
	}
	it, ok := m.items[key]
	return it, ok && (it.expires == 0 || it.expires > m.now)
}

func (m *machine) expiry(ttl int64) (cached Seconds, model int64) {
	m.with(func(w *Worker) { cached = w.Time().Expiry(ttl) })
	if ttl == 0 {
		return cached, 0
	}
	return cached, m.now + ttl + min(ttl, 0)*(1<<32)
}

func (m *machine) issue(t *rapid.T, cas uint64) uint64 {
	if m.issued[cas] || cas == 0 || cas >= 1<<63 {
		t.Fatalf("CAS value %d is not new", cas)
	}
	m.issued[cas] = true
	return cas
}

func (m *machine) storeSome(t *rapid.T) {
	key, value := anyKey.Draw(t, "key"), anyValue.Draw(t, "value")
	op := StoreOp{
		Mode:        rapid.SampledFrom([]Mode{Set, Set, Add, Replace, Append, Prepend}).Draw(t, "mode"),
		ClientFlags: rapid.SampledFrom([]uint32{0, 7, 1<<32 - 1}).Draw(t, "flags"),
	}
	next := modelItem{value: value, flags: op.ClientFlags}
	op.Expiry, next.expires = m.expiry(anyTTL.Draw(t, "ttl"))
	old, found := m.lookup(key)
	if op.Mode == Set && rapid.Bool().Draw(t, "compare") {
		op.Compare, op.CAS = true, old.cas+rapid.Uint64Range(0, 1).Draw(t, "off by")
	}
	got, out := m.storeFor(key, &op, value)

	want := OK
	switch {
	case op.Compare && !found:
		want = NotFound
	case op.Compare && op.CAS != old.cas:
		want = Exists
	case op.Mode == Add && found, op.Mode >= Replace && !found:
		want = NotStored
	case op.Mode >= Append && len(old.value)+len(value) > m.config.MaxValueLen:
		want = NotStored
	case op.Mode == Append:
		next = modelItem{slices.Concat(old.value, value), old.flags, old.expires, 0}
	case op.Mode == Prepend:
		next = modelItem{slices.Concat(value, old.value), old.flags, old.expires, 0}
	}
	if got != want {
		t.Fatalf("status %d, want %d", got, want)
	}
	if got == OK {
		next.cas = m.issue(t, out.CAS)
		m.items[key] = next
	}
}

func (m *machine) count(t *rapid.T) {
	key := "counter"
	op := ArithmeticOp{Delta: rapid.Uint64().Draw(t, "delta"), Decrement: rapid.Bool().Draw(t, "down"), Vivify: true, Initial: 10}
	var out Item
	var status Status
	m.lookup(key)
	m.update(key, func(w *Worker, key Key) int {
		status = w.Arithmetic(key, &op, &out)
		return out.Size
	})
	old, found := m.lookup(key)
	want := op.Initial
	n, _ := strconv.ParseUint(strings.TrimSpace(string(old.value)), 10, 64)
	if found && op.Decrement {
		want = n - min(n, op.Delta)
	} else if found {
		want = n + op.Delta
	}
	if status != OK || out.Number != want {
		t.Fatalf("status %d and number %d, want %d", status, out.Number, want)
	}
	if !found {
		old = modelItem{}
	}
	m.items[key] = modelItem{value: fmt.Appendf(nil, "%-*d", len(old.value), want), expires: old.expires, cas: m.issue(t, out.CAS)}
}

func (m *machine) delete(t *rapid.T, key string, op DeleteOp) (modelItem, bool) {
	var status Status
	m.lookup(key)
	m.update(key, func(w *Worker, key Key) int {
		var out Item
		status = w.Delete(key, &op, &out)
		if op.Invalidate {
			return out.Size
		}
		return 0
	})
	it, found := m.lookup(key)
	if found != (status == OK) {
		t.Fatalf("status %d, though found is %t", status, found)
	}
	return it, found
}

func (m *machine) remove(t *rapid.T) {
	key := anyKey.Draw(t, "key")
	m.delete(t, key, DeleteOp{})
	delete(m.items, key)
}

func (m *machine) invalidate(t *rapid.T) {
	key := anyKey.Draw(t, "key")
	if it, found := m.delete(t, key, DeleteOp{Invalidate: true}); found {
		got := m.fetch(key, GetOp{Claim: true})
		if !got.Won || !got.Flags.Has(slabs.ItemStale) {
			t.Fatalf("flags %v and won %t after invalidation", got.Flags, got.Won)
		}
		it.cas = m.issue(t, got.CAS)
		m.items[key] = it
	}
}

func (m *machine) touch(t *rapid.T) {
	key := anyKey.Draw(t, "key")
	it, found := m.lookup(key)
	op := GetOp{Touch: true, NoValue: true}
	op.Expiry, it.expires = m.expiry(anyTTL.Draw(t, "ttl"))
	if got := m.fetch(key, op); found != (got != nil) {
		t.Fatalf("touch gave %v, though found is %t", got, found)
	}
	if found {
		m.items[key] = it
	}
}

func (m *machine) flush(t *rapid.T) {
	m.lookup("")
	delay := rapid.SampledFrom([]int64{0, 3, 100}).Draw(t, "delay")
	m.with(func(w *Worker) { w.Flush(w.Time().Expiry(delay)) })
	m.flushAt = m.now + delay
	if delay == 0 {
		m.flushAt = 0
		clear(m.items)
	}
}

func (m *machine) wait(t *rapid.T) {
	step := rapid.SampledFrom([]int64{1, 4, 70, -3600}).Draw(t, "seconds")
	m.unix.Add(step)
	m.now += max(step, 0)
	m.cache.threads.Clock.Read() // As the crawler does every second.
}

func (m *machine) pin(t *rapid.T) {
	key := anyKey.Draw(t, "key")
	it, _ := m.lookup(key)
	m.with(func(w *Worker) {
		var out Item
		if len(m.pins) < 2 && w.Get(w.Key([]byte(key)), &GetOp{}, &out) == OK && out.Pin.Held() {
			m.pins = append(m.pins, heldPin{out.Pin, slices.Clone(out.Pieces), it.value})
		}
	})
}

func (m *machine) unpin(t *rapid.T) {
	for _, held := range m.pins {
		if !bytes.Equal(bytes.Join(held.pieces, nil), held.want) {
			t.Errorf("a pinned value changed")
		}
		m.with(func(w *Worker) { w.Unpin(held.pin) })
	}
	m.pins = nil
}

// fill brings about evictions, index growth and page moves, with a random mix of sizes.
func (m *machine) fill(t *rapid.T) {
	m.lookup("")
	sizes := rapid.SliceOfN(rapid.SampledFrom([]int{10, 300, 3000, 9000, 70_000, 250_000}), 1, 3).Draw(t, "sizes")
	spread, reads := rapid.Bool().Draw(t, "spread"), rapid.IntRange(0, 2).Draw(t, "reads")
	random, zeros := rand.New(rand.NewPCG(uint64(m.filler), 0)), make([]byte, slices.Max(sizes))
	for n, end := 0, m.written+m.cache.Size()/2; n < 5000 && m.written < end; n++ {
		size := sizes[random.IntN(len(sizes))]
		if spread {
			size = random.IntN(size)
		}
		m.filler++
		key := nth("filler", m.filler)
		if status, _ := m.storeFor(key, &StoreOp{}, zeros[:size]); status != OK {
			t.Fatalf("a filler of %d bytes: status %d", size, status)
		}
		for range reads {
			m.get(key)
		}
	}
}

func (m *machine) reopen(t *rapid.T) {
	if rapid.Bool().Draw(t, "killed") {
		m.pins = nil
		m.crash()
		m.cache.Verify()
	} else {
		m.unpin(t)
		m.restart()
	}
	m.observe()
}

func (m *machine) resize(t *rapid.T) {
	m.unpin(t)
	m.config.Size = rapid.SampledFrom([]int64{2 * mb, 7 * mb, 16 * mb, 35 * mb}).Draw(t, "size")
	clear(m.writtenAt) // Ages are parts of the size that the cache had.
	m.must(m.cache.Resize(m.config.Size))
}

func (m *machine) upkeep(t *rapid.T) {
	if policy := rapid.SampledFrom([]lru.Policy{lru.S3FIFO, lru.S3FIFO, lru.Flat}).Draw(t, "policy"); policy != m.cache.Policy.Kind() {
		clear(m.writtenAt) // Their stamps are by the other policy's clock.
		m.config.Policy = policy
		m.cache.Policy.SetKind(policy)
	}
	m.cache.Crawler.Crawl(context.Background())
	m.cache.Verify()
}

func (m *machine) compare(t *rapid.T) {
	m.lookup("")
	for n := range modelKeys {
		key := modelKey(n)
		want, found := m.lookup(key)
		got := m.fetch(key, GetOp{NoBump: n%2 == 0})
		if found != (got != nil) {
			t.Fatalf("key %d: found is %t, want %t", n, got != nil, found)
		}
		if found && (!bytes.Equal(got.Value, want.value) || got.ClientFlags != want.flags || got.CAS != want.cas) {
			t.Fatalf("key %d: %d bytes, flags %d, CAS %d; want %d bytes, flags %d, CAS %d",
				n, len(got.Value), got.ClientFlags, got.CAS, len(want.value), want.flags, want.cas)
		}
	}
}
