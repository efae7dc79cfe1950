package warmcached

import (
	"encoding/json"
	"errors"
	"fmt"
	"testing"
	"time"
)

type square struct{ Side int }

func (s *square) MarshalJSON() ([]byte, error) {
	return fmt.Appendf(nil, `{"Side":%d,"Area":%d}`, s.Side, s.Side*s.Side), nil
}

func TestFieldThatMarshalJSONAddsIsNoMiss(t *testing.T) {
	f := newFixture(t, Options{Size: 2 << 20})
	typed := NewTyped[square](f.Cache, nil)
	must(t, typed.Set("key", square{3}, 0))
	data, _ := f.Get(nil, []byte("key"))
	if value, found, _ := typed.Get("key"); !found || value.Side != 3 || string(data) != `{"Side":3,"Area":9}` {
		t.Errorf("%s gives %+v and %t", data, value, found)
	}
}

func TestStringThatIsNotUTF8IsNeverChanged(t *testing.T) {
	f := newFixture(t, Options{Size: 2 << 20})
	typed := NewTyped[string](f.Cache, nil)
	const latin1 = "caf\xe9"
	for range 2 {
		if got, err := typed.GetOrLoad(t.Context(), "key", 0, returning(latin1)); got != latin1 || err != nil {
			t.Errorf("got %q and %v", got, err)
		}
	}
	if err := typed.Set("key", latin1, 0); !errors.Is(err, errNotUTF8) || f.Stats().LoadsNotStored != 2 {
		t.Errorf("got %v and %+v", err, f.Stats())
	}
}

func TestHTMLIsStoredAtItsOwnLength(t *testing.T) {
	const page = "<p>tea &amp; milk</p>"
	f := newFixture(t, Options{Size: 2 << 20, MaxValueSize: len(`""` + page)})
	expectKept(t, f.Cache, page)
}

func expectKept[T any](t *testing.T, c *Cache, value T) {
	t.Helper()
	typed := NewTyped[T](c, nil)
	must(t, typed.Set("key", value, 0))
	if got, found, _ := typed.Get("key"); !found || fmt.Sprint(got) != fmt.Sprint(value) {
		t.Errorf("%#v gives %#v and %t", value, got, found)
	}
}

func TestValuesThatOnlyLookWrongAreKept(t *testing.T) {
	c := newFixture(t, Options{Size: 2 << 20}).Cache
	expectKept(t, c, "\ufffd")
	expectKept(t, c, `\ufffd`)
	expectKept(t, c, json.RawMessage(`"\ufffd"`))
	expectKept(t, c, (*int)(nil))
	expectKept(t, c, []byte(nil))
}

func TestLoadedValueThatDoesNotDecodeIsCounted(t *testing.T) {
	f := newFixture(t, Options{Size: 2 << 20})
	got, err := NewTyped[fmt.Stringer](f.Cache, nil).GetOrLoad(t.Context(), "key", 0, returning[fmt.Stringer](time.May))
	if stats := f.Stats(); got != time.May || err != nil || stats.LoadsNotStored != 1 || stats.Items != 0 {
		t.Errorf("got %v, %v and %+v", got, err, stats)
	}
}
