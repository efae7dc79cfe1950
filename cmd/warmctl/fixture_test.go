package main

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/rogpeppe/go-internal/testscript"
	"golang.org/x/text/encoding/unicode"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

const unprintableKey = "<img src=x>\x1b[2J\xff:1"

func randomBytes(seed byte, n int) []byte {
	b := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(b) // It cannot fail.
	return b
}

// fixture FILE TRAIT... writes a cache of 16 MiB, in two shards. At $NOW it has
// 1,007 live items and an expired one. The traits:
//
//	bulk      10,000 more items, from bulk:0, the coldest, on
//	flushed   a delayed flush comes due before $NOW
//	crashed   killed while it was sending blob:big
//	rebooted  left open on another boot
func fixture(args []string) error {
	c, err := fill(args[0], args[1:])
	if err != nil {
		return err
	}
	if slices.Contains(args, "crashed") || slices.Contains(args, "rebooted") {
		return c.Abandon()
	}
	return c.Close()
}

// serve FILE is fixture, but this process has the cache open until the script ends.
func serve(ts *testscript.TestScript, args []string) {
	c, err := fill(ts.MkAbs(args[0]), nil)
	ts.Check(err)
	ts.Defer(func() { ts.Check(c.Abandon()) })
}

func fill(path string, traits []string) (*cache.Cache, error) {
	has := func(trait string) bool { return slices.Contains(traits, trait) }
	config := cache.Config{Path: path, Size: 16 << 20, Seed: 1, Clock: func() time.Time { return start }}
	if has("rebooted") {
		config.BootID = mmapstore.BootID{1}
	}
	c, err := cache.Open(config)
	if err != nil {
		return nil, err
	}
	f := filler{c.NewWorker()}
	f.Enter()
	defer f.Leave()
	f.addVariety()
	if has("bulk") {
		f.addBulk()
	}
	if has("flushed") {
		f.Flush(f.Time().Expiry(30))
	}
	if has("crashed") {
		f.Get(f.Key([]byte("blob:big")), &cache.GetOp{}, new(cache.Item))
	}
	return c, nil
}

type filler struct {
	*cache.Worker
}

func (f filler) set(key string, value []byte, op cache.StoreOp) {
	if status := f.Store(f.Key([]byte(key)), &op, value, new(cache.Item)); status != cache.OK {
		panic(fmt.Sprintf("storing %q: status %d", key, status))
	}
}

func (f filler) addVariety() {
	for i := range 1000 {
		f.set(fmt.Sprintf("user:%d:name", i), fmt.Appendf(nil, "name of user %04d\n", i), cache.StoreOp{})
	}
	f.set("greeting", []byte("hello, world\n"), cache.StoreOp{ClientFlags: 42, Expiry: f.Time().Expiry(3600)})
	f.set("brief", []byte("gone soon\n"), cache.StoreOp{Expiry: f.Time().Expiry(10)})
	f.set("empty", nil, cache.StoreOp{ClientFlags: 1<<32 - 1})
	f.set("blob:big", randomBytes(1, 300_000), cache.StoreOp{Expiry: f.Time().Expiry(86400)})
	f.set("blob:small", []byte{0, 1, 0x1b, 0xff}, cache.StoreOp{})
	f.set(unprintableKey, randomBytes(2, 5000), cache.StoreOp{BinaryKey: true})
	f.set(`App\Models\Zoë`, []byte("model\n"), cache.StoreOp{})
	f.set("stale", []byte("old news\n"), cache.StoreOp{})
	f.Delete(f.Key([]byte("stale")), &cache.DeleteOp{Invalidate: true}, new(cache.Item))
}

func (f filler) addBulk() {
	for i := range 10_000 {
		f.set(fmt.Sprint("bulk:", i), bytes.Repeat([]byte{'b'}, 600), cache.StoreOp{})
	}
}

// damage FILE TEXT flips a bit in the first place that holds the text.
func damage(ts *testscript.TestScript, args []string) {
	at := strings.Index(ts.ReadFile(args[0]), args[1])
	if at < 0 {
		ts.Fatalf("%s does not hold %q", args[0], args[1])
	}
	overwrite(ts, args[0], at, []byte{args[1][0] ^ 1})
}

// blank FILE OFFSET LENGTH zeroes a stretch of a file.
func blank(ts *testscript.TestScript, args []string) {
	overwrite(ts, args[0], number(ts, args[1]), make([]byte, number(ts, args[2])))
}

func overwrite(ts *testscript.TestScript, name string, at int, b []byte) {
	file, err := os.OpenFile(ts.MkAbs(name), os.O_WRONLY, 0)
	ts.Check(err)
	defer file.Close()
	_, err = file.WriteAt(b, int64(at))
	ts.Check(err)
}

// retype FILE saves a text as UTF-16, with CR alone at the end of a line.
func retype(ts *testscript.TestScript, args []string) {
	wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.ReplaceAll(ts.ReadFile(args[0]), "\n", "\r"))
	ts.Check(err)
	ts.Check(os.WriteFile(ts.MkAbs(args[0]), []byte(wide), 0o600))
}

// cut FILE LENGTH truncates a file.
func cut(ts *testscript.TestScript, args []string) {
	ts.Check(os.Truncate(ts.MkAbs(args[0]), int64(number(ts, args[1]))))
}

// seen is what a client can see of an item, but for its CAS value.
type seen struct {
	value     string
	flags     uint32
	expiresAt int64
	marks     slabs.Flags
}

// itemsOf reads a file as a server would, and so not as warmctl does.
func itemsOf(path string) (map[string]seen, error) {
	c, err := cache.Open(cache.Config{Path: path, Offline: true, Clock: scriptTime})
	if err != nil {
		return nil, err
	}
	w, items := c.NewWorker(), make(map[string]seen)
	w.Enter()
	for cursor, first := uint64(0), true; first || cursor != 0; first = false {
		cursor = w.Scan(cursor, func(key []byte, _ *cache.Item) { items[string(key)] = seen{} })
	}
	for key := range items {
		var it cache.Item
		w.Get(w.Key([]byte(key)), &cache.GetOp{NoBump: true}, &it)
		s := seen{value: string(it.Value), flags: it.ClientFlags, marks: it.Flags & (slabs.ItemStale | slabs.ItemKeyBinary)}
		if it.Pin.Held() {
			s.value = string(bytes.Join(it.Pieces, nil))
			w.Unpin(it.Pin)
		}
		if it.Expiry != 0 {
			s.expiresAt = w.Time().Unix(it.Expiry)
		}
		items[key] = s
	}
	w.Leave()
	return items, c.Close()
}

// same-items FILE FILE [COUNT] compares two caches item by item.
func sameItems(args []string) error {
	a, aErr := itemsOf(args[0])
	b, bErr := itemsOf(args[1])
	if err := errors.Join(aErr, bErr); err != nil {
		return err
	}
	if !maps.Equal(a, b) || len(a) == 0 || len(args) > 2 && fmt.Sprint(len(a)) != args[2] {
		return fmt.Errorf("the caches differ, or their count is wrong: they have %d and %d items", len(a), len(b))
	}
	return nil
}
