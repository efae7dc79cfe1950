package warmcached

import (
	"bytes"
	"errors"
	"flag"
	"maps"
	"os"
	"path/filepath"
	"strconv"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/warmcached/warmcached/internal/cache/filetest"
)

// model runs random calls on a cache and on a plain map. The cache has room for them all.
type model struct {
	*fixture
	items map[string]modelItem
}

type modelItem struct {
	value   []byte
	ends    time.Time // zero for never
	version uint64    // zero until it has been read
}

var (
	anyKey   = rapid.SampledFrom([]string{"a", "with space\r\n", "\x00", string(make([]byte, 250)), "count"})
	anyValue = rapid.Custom(func(t *rapid.T) []byte {
		return bytes.Repeat([]byte{rapid.SampledFrom([]byte("7x")).Draw(t, "byte")}, rapid.SampledFrom([]int{0, 1, 2, 5000, 100_000}).Draw(t, "length"))
	})
	anyTTL = rapid.SampledFrom([]time.Duration{0, 0, -time.Second, time.Millisecond, 300 * time.Millisecond, 2 * time.Second, time.Minute, 90 * 24 * time.Hour})
)

func fixSeed(t *testing.T) {
	if flag.Lookup("rapid.seed").Value.String() == "0" {
		must(t, flag.Set("rapid.seed", "1"))
		must(t, flag.Set("rapid.shrinktime", "2s"))
		must(t, flag.Set("rapid.nofailfile", "true")) // The seed replays it, and a mutant leaves no file.
	}
}

func TestCacheMatchesModel(t *testing.T) {
	fixSeed(t)
	path := filepath.Join(filetest.Dir(t), "cache")
	rapid.Check(t, func(t *rapid.T) {
		_ = os.Remove(path)
		m := &model{openFixture(t, path, Options{Size: 4 << 20}), map[string]modelItem{}}
		defer func() { must(t, m.Close()) }()
		t.Repeat(map[string]func(*rapid.T){
			"store": m.store, "store again": m.store, "delete": m.delete, "increment": m.increment, "touch": m.touch,
			"clear": m.clear, "wait": m.wait, "reopen": m.reopen, "": m.compare,
		})
	})
}

func (m *model) end(ttl time.Duration) time.Time {
	end := m.now().Add(ttl)
	switch {
	case ttl == 0:
		return time.Time{}
	case ttl >= shortTTL:
		return end.Add(time.Second - 1).Truncate(time.Second)
	}
	return end
}

func (m *model) lookup(key string) (modelItem, bool) {
	maps.DeleteFunc(m.items, func(_ string, it modelItem) bool { return !it.ends.IsZero() && !m.now().Before(it.ends) })
	it, found := m.items[key]
	return it, found
}

func (m *model) store(t *rapid.T) {
	key, value, ttl := anyKey.Draw(t, "key"), anyValue.Draw(t, "value"), anyTTL.Draw(t, "ttl")
	old, found := m.lookup(key)
	var got, want error
	switch offBy := rapid.Uint64Range(0, 1).Draw(t, "off by"); rapid.SampledFrom([]string{"set", "add", "swap"}).Draw(t, "how") {
	case "set":
		got = m.Set([]byte(key), value, ttl)
	case "add":
		got = m.Add([]byte(key), value, ttl)
		if found {
			want = ErrExists
		}
	default:
		got = m.CompareAndSwap([]byte(key), old.version+offBy, value, ttl)
		if !found {
			want = ErrNotFound
		} else if offBy != 0 {
			want = ErrExists
		}
	}
	if !errors.Is(got, want) {
		t.Fatalf("got %v, want %v", got, want)
	}
	if got == nil {
		m.items[key] = modelItem{value: value, ends: m.end(ttl)}
	}
}

func (m *model) delete(t *rapid.T) {
	key := anyKey.Draw(t, "key")
	if _, found := m.lookup(key); m.Delete([]byte(key)) != found {
		t.Fatalf("found should be %t", found)
	}
	delete(m.items, key)
}

func (m *model) increment(t *rapid.T) {
	key, delta, ttl := anyKey.Draw(t, "key"), rapid.Int64Range(-100, 100).Draw(t, "delta"), anyTTL.Draw(t, "ttl")
	it, found := m.lookup(key)
	if !found {
		it = modelItem{value: []byte("0"), ends: m.end(ttl)}
	}
	n, notNumber := strconv.ParseInt(string(it.value), 10, 64)
	sum, err := m.Increment([]byte(key), delta, ttl)
	if notNumber != nil && errors.Is(err, ErrNotNumber) {
		return
	}
	if want := max(n+delta, 0); err != nil || notNumber != nil || sum != uint64(want) {
		t.Fatalf("got %d and %v, want %d", sum, err, want)
	}
	m.items[key] = modelItem{value: strconv.AppendUint(nil, sum, 10), ends: it.ends}
}

func (m *model) touch(t *rapid.T) {
	key, ttl := anyKey.Draw(t, "key"), anyTTL.Draw(t, "ttl")
	it, found := m.lookup(key)
	if m.Touch([]byte(key), ttl) != found {
		t.Fatalf("found should be %t", found)
	}
	if found {
		it.ends = m.end(ttl)
		m.items[key] = it
	}
}

func (m *model) clear(t *rapid.T) {
	must(t, m.Clear())
	clear(m.items)
}

func (m *model) wait(t *rapid.T) {
	m.millis.Add(rapid.SampledFrom([]int64{1, 299, 700, 2000, 60_000, 31 * 24 * 3600_000}).Draw(t, "milliseconds"))
}

func (m *model) reopen(t *rapid.T) {
	if rapid.Bool().Draw(t, "killed") {
		must(t, m.storage.Abandon())
	} else {
		must(t, m.Close())
	}
	m.open(t, Options{})
}

func (m *model) compare(t *rapid.T) {
	m.lookup("")
	var keys [][]byte
	for key, value := range m.All() {
		if want, found := m.items[string(key)]; !found || !bytes.Equal(value, want.value) {
			t.Fatalf("key %q is yielded with %d bytes; it should exist: %t", key, len(value), found)
		}
		keys = append(keys, bytes.Clone(key))
	}
	values := m.GetMany(nil, append(keys, []byte("absent"), nil))
	if len(keys) != len(m.items) || values[len(keys)] != nil || values[len(keys)+1] != nil {
		t.Fatalf("%d keys are yielded, of %d", len(keys), len(m.items))
	}
	for i, key := range keys {
		it := m.items[string(key)]
		value, version, _ := m.GetVersion([]byte("before"), key)
		if string(value) != "before"+string(it.value) || values[i] == nil || !bytes.Equal(values[i], it.value) || it.version != 0 && it.version != version {
			t.Fatalf("key %q has %d bytes and version %d, want %d and %d", key, len(value), version, len(it.value), it.version)
		}
		it.version = version
		m.items[string(key)] = it
	}
	m.compareTTL(t, anyKey.Draw(t, "key"))
}

func (m *model) compareTTL(t *rapid.T, key string) {
	it, found := m.lookup(key)
	var want time.Duration
	if !it.ends.IsZero() {
		want = it.ends.Sub(m.now())
	}
	if want >= shortTTL {
		want = want.Truncate(time.Second)
	}
	if left, ok := m.TTL([]byte(key)); left != want || ok != found {
		t.Fatalf("the TTL is %v and %t, want %v and %t", left, ok, want, found)
	}
}
