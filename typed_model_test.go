package warmcached

import (
	"context"
	"errors"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/warmcached/warmcached/internal/cache/filetest"
)

// typedModel runs random calls on a Typed and on plain maps. It decides when each loader returns
// and when each caller hangs up, so a seed replays the order of events.
type typedModel struct {
	*fixture
	typed    *Typed[int]
	values   map[string]int
	running  []*modelLoad
	joinable map[string]*modelLoad // those that will store their value
	last     int                   // every value is new
	want     Stats
}

type modelLoad struct {
	key     string
	ctx     context.Context
	shared  *sharedLoad
	starter *caller[int]
	waiters []*caller[int]
}

var (
	longKey     = "page:" + strings.Repeat("k", 300)
	typedKeys   = []string{"", "page:1", longKey + "1", longKey + "2"}
	anyTypedKey = rapid.SampledFrom(typedKeys)
	errLoader   = errors.New("the database is down")
)

func TestTypedMatchesModel(t *testing.T) {
	fixSeed(t)
	path := filepath.Join(filetest.Dir(t), "cache")
	rapid.Check(t, func(t *rapid.T) {
		_ = os.Remove(path)
		f := openFixture(t, path, Options{Size: 2 << 20})
		m := &typedModel{fixture: f, typed: NewTyped[int](f.Cache, nil), values: map[string]int{}, joinable: map[string]*modelLoad{}}
		defer m.close(t)
		t.Repeat(map[string]func(*rapid.T){
			"call": m.call, "call again": m.call, "call once more": m.call, "hang up": m.hangUp, "finish": m.finish,
			"change": m.change, "delete prefix": m.deletePrefix, "": m.compare,
		})
	})
}

func (m *typedModel) call(t *rapid.T) {
	key := anyTypedKey.Draw(t, "key")
	c := call(m.typed, key, 0)
	if value, found := m.values[key]; found {
		expectOutcome(t, c, value, nil)
		return
	}
	l := m.joinable[key]
	if l == nil {
		l = &modelLoad{key: key, starter: c}
		m.joinable[key], m.running = l, append(m.running, l)
		m.want.Loads++
		select {
		case l.ctx = <-c.loading:
		case got := <-c.result:
			t.Fatalf("got %+v without a load", got)
		}
	}
	l.waiters = append(l.waiters, c)
	l.shared = m.waitForWaiters(t, key, len(l.waiters))
}

func expectOutcome(t *rapid.T, c *caller[int], value int, err error) {
	t.Helper()
	if got := receive(t, c.result); got.value != value || !errors.Is(got.err, err) || got.panicked != nil {
		t.Fatalf("got %+v, want %d and %v", got, value, err)
	}
}

func (m *typedModel) anyLoad(t *rapid.T) *modelLoad {
	if len(m.running) == 0 {
		t.Skip("no load")
	}
	return m.running[rapid.IntRange(0, len(m.running)-1).Draw(t, "load")]
}

func (m *typedModel) hangUp(t *rapid.T) {
	l := m.anyLoad(t)
	if len(l.waiters) == 0 {
		t.Skip("no waiter")
	}
	i := rapid.IntRange(0, len(l.waiters)-1).Draw(t, "waiter")
	l.waiters[i].hangUp()
	expectOutcome(t, l.waiters[i], 0, context.Canceled)
	l.waiters = slices.Delete(l.waiters, i, i+1)
	if len(l.waiters) == 0 && m.joinable[l.key] == l {
		delete(m.joinable, l.key)
	}
}

func (m *typedModel) finish(t *rapid.T) {
	l := m.anyLoad(t)
	m.last++
	value, err := m.last, error(nil)
	if rapid.Bool().Draw(t, "fails") {
		value, err = 0, errLoader
		m.want.LoadErrors++
	}
	l.starter.load(value, err)
	receive(t, l.shared.done)
	m.running = slices.DeleteFunc(m.running, func(other *modelLoad) bool { return other == l })
	for _, c := range l.waiters {
		expectOutcome(t, c, value, err)
	}
	if m.joinable[l.key] == l {
		delete(m.joinable, l.key)
		if err == nil {
			m.values[l.key] = value
		}
	}
}

func (m *typedModel) change(t *rapid.T) {
	key, how := anyTypedKey.Draw(t, "key"), rapid.SampledFrom([]string{"set", "expire", "touch", "delete", "clear"}).Draw(t, "how")
	_, had := m.values[key]
	m.forget(func(other string) bool { return other == key || how == "clear" })
	m.last++
	var err error
	found := had
	switch how {
	case "set":
		m.values[key], err = m.last, m.typed.Set(key, m.last, 0)
	case "expire":
		err = m.typed.Set(key, m.last, -1)
	case "touch":
		found = m.Touch(storedKey(key), -1)
	case "delete":
		found, err = m.typed.Delete(key)
	case "clear":
		err = m.Clear()
	}
	if err != nil || found != had {
		t.Fatalf("got %t and %v, want %t", found, err, had)
	}
}

func (m *typedModel) deletePrefix(t *rapid.T) {
	// Each long prefix matches both long keys, since it may delete all that share its first 200 bytes.
	prefix := rapid.SampledFrom([]string{"page:", "page:1", longKey[:200], longKey[:201], longKey[:250], longKey}).Draw(t, "prefix")
	had := len(m.values)
	m.forget(func(key string) bool { return strings.HasPrefix(key, prefix) })
	if deleted, err := m.DeletePrefix([]byte(prefix)); err != nil || deleted != had-len(m.values) {
		t.Fatalf("got %d and %v, want %d", deleted, err, had-len(m.values))
	}
}

// forget drops the values of some keys, and invalidates their loads.
func (m *typedModel) forget(matches func(key string) bool) {
	maps.DeleteFunc(m.values, func(key string, _ int) bool { return matches(key) })
	maps.DeleteFunc(m.joinable, func(key string, _ *modelLoad) bool { return matches(key) })
}

func (m *typedModel) compare(t *rapid.T) {
	for _, key := range typedKeys {
		want, has := m.values[key]
		if got, found, err := m.typed.Get(key); got != want || found != has || err != nil {
			t.Fatalf("key %q gives %d, %t and %v, want %d and %t", key, got, found, err, want, has)
		}
	}
	m.loads.mu.Lock()
	joinable := len(m.loads.byKey)
	m.loads.mu.Unlock()
	if joinable != len(m.joinable) {
		t.Fatalf("%d loads can be joined, want %d", joinable, len(m.joinable))
	}
	for _, l := range m.running {
		if cancelled := l.ctx.Err() != nil; cancelled != (len(l.waiters) == 0) {
			t.Fatalf("a load has %d waiters, and cancelled is %t", len(l.waiters), cancelled)
		}
	}
	if got := m.Stats(); got.Loads != m.want.Loads || got.LoadErrors != m.want.LoadErrors || got.LoadsNotStored != 0 {
		t.Fatalf("got %+v, want %+v", got, m.want)
	}
}

func (m *typedModel) close(t *rapid.T) {
	for _, l := range m.running {
		l.starter.load(0, errLoader)
	}
	must(t, m.Close())
}
