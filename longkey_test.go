package warmcached

import (
	"strings"
	"testing"
	"time"
)

func TestTwoKeysNeverShareAValue(t *testing.T) {
	f := newFixture(t, Options{Size: 2 << 20})
	typed := NewTyped[int](f.Cache, nil)
	var keys []string
	for _, length := range []int{0, 1, 50, 199, 200, 201, 249, 250, 251, 252, 100_000} {
		key := strings.Repeat("k", length)
		keys = append(keys, key, key+"\x00")
		if !validKey([]byte(key)) { // A key can be the stored form of another.
			once := string(storedKey(key))
			keys = append(keys, once, string(storedKey(once)))
		}
	}
	for n, key := range keys {
		must(t, typed.Set(key, n, 0))
	}
	for n, key := range keys {
		if value, _, err := typed.Get(key); value != n || err != nil {
			t.Errorf("key %d has the value of key %d: %v", n, value, err)
		}
	}
}

func TestStoredFormOfKeysIsFixed(t *testing.T) {
	for key, want := range map[string]string{
		strings.Repeat("k", 250): strings.Repeat("k", 250),
		"":                       "#sha25647DEQpj8HBSa-_TImW-5JCeuQeRkm5NMpJWZG3hSuFU",
		strings.Repeat("k", 251): strings.Repeat("k", 200) + "#sha256O4BZxjeTmkg73Hvu8J8RtWZYG-bRTiUIOzBBt3cX3gI",
	} {
		if got := string(storedKey(key)); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestTTLOfALongKey(t *testing.T) {
	f, key := newFixture(t, Options{Size: 2 << 20}), strings.Repeat("k", 300)
	must(t, NewTyped[int](f.Cache, nil).Set(key, 1, time.Hour))
	if left, ok := f.TTL([]byte(key)); left != time.Hour || !ok || f.Stats().Hits != 0 {
		t.Errorf("got %v and %t, with %+v", left, ok, f.Stats())
	}
}

func TestDeletePrefixFindsKeysOfEveryLength(t *testing.T) {
	f := newFixture(t, Options{Size: 2 << 20})
	typed, lengths := NewTyped[int](f.Cache, nil), []int{1, 199, 200, 201, 250, 251, 1000}
	var keys []string
	for _, length := range lengths {
		key := strings.Repeat("k", length)
		keys = append(keys, key, key+"x", "x"+key, key+hashMarker+strings.Repeat("A", 43))
	}
	for _, length := range lengths {
		for _, key := range keys {
			must(t, typed.Set(key, 1, 0))
		}
		prefix := strings.Repeat("k", length)
		_, err := f.DeletePrefix([]byte(prefix))
		must(t, err)
		for i, key := range keys {
			_, found, _ := typed.Get(key)
			mustGo, mayGo := strings.HasPrefix(key, prefix), strings.HasPrefix(key, prefix[:min(length, keptKeyLen)])
			if found && mustGo || !found && !mayGo {
				t.Errorf("after a prefix of %d bytes, key %d of %d bytes is found: %t", length, i, len(key), found)
			}
		}
	}
}
