// Package golden holds cache files as releases wrote them, and tests that they
// still open whole. Never change or remove one: add another for a new format.
//
// The files at the top of testdata were written through the engine, with a fixed clock. Those
// in a folder that is named after a release were written by that release's programs.
package golden

import (
	"bytes"
	"encoding/binary"
	"flag"
	"fmt"
	"hash/crc32"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/warmcached/warmcached/internal/cache"
	"github.com/warmcached/warmcached/internal/cache/filetest"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/recovery"
	"github.com/warmcached/warmcached/slabs"
)

var write = flag.Bool("write", false, "write the current format's files, if they do not exist")

const (
	written = 1_797_000_000 // the Unix time at which the files were made
	flushIn = 5000
)

type item struct {
	key   string
	value []byte
	flags uint32
	ttl   int64
	stale bool
}

// contents is what a file holds. The small items of the closed one take several
// pages of index, and large ones reach into later zones.
func contents(small, large int) []item {
	pattern := func(n int) []byte { return bytes.Repeat([]byte("0123456789abcde"), n/15+1)[:n] }
	items := []item{
		{key: "empty"},
		{key: "flags", value: pattern(10), flags: 1<<32 - 1},
		{key: "expires", value: pattern(300), ttl: 1000},
		{key: "stale", value: pattern(20), stale: true},
		{key: "\x00binary\xff", value: []byte{0, '\r', '\n', 0xff}},
		{key: string(pattern(slabs.MaxKeyLength)), value: pattern(3800)},
		{key: "parts", value: pattern(10_000)},
		{key: "pages", value: pattern(110_000), flags: 7},
	}
	for i := range small {
		items = append(items, item{key: fmt.Sprint("k", i), value: pattern(i % 40)})
	}
	for i := range large {
		items = append(items, item{key: fmt.Sprint("large", i), value: pattern(1_000_000 + i)})
	}
	return items
}

type sample struct {
	name  string
	size  int64
	items []item
	start cache.StartKind
}

var samples = []sample{
	{"v1-closed", 16 << 20, contents(7600, 0), cache.StartWarm}, // two shards
	{"v1-crashed", 16 << 20, contents(200, 0), cache.StartRecovered},
	{"v1-zones", 40 << 20, contents(200, 35), cache.StartWarm}, // four shards; the third zone is short
}

func TestGoldenFilesOpenWhole(t *testing.T) {
	for _, sample := range samples {
		t.Run(sample.name, func(t *testing.T) {
			source, path := filepath.Join("testdata", sample.name+".cache.zst"), filepath.Join(filetest.Dir(t), "cache")
			if _, err := os.Stat(source); err != nil && *write {
				sample.write(t, source)
			}
			writeAsOfThisBoot(t, path, decompress(t, source))
			checkFile(t, path, len(sample.items), sample.start == cache.StartRecovered)

			now := int64(written + 100)
			c := sample.open(t, path, &now)
			defer func() { must(t, c.Close()) }()
			if got := c.Start(); got.Kind != sample.start || got.Downtime != 100*time.Second {
				t.Errorf("started as %+v, want %s after 100 s", got, sample.start)
			}
			w := c.NewWorker()
			w.Inspect(func() { checkItems(t, w, sample.items) })
			now = written + flushIn
			w.Inspect(func() {
				if _, found := get(w, "flags"); found {
					t.Error("the delayed flush did not come")
				}
			})
		})
	}
}

func checkFile(t *testing.T, path string, items int, killed bool) {
	file, err := mmapstore.Open(path, mmapstore.Options{ReadOnly: true})
	must(t, err)
	report, err := recovery.Check(file, recovery.Options{})
	must(t, err)
	if report.Items != int64(items) || report.Damage != 0 || (report.Leftovers > 0) != killed {
		t.Errorf("the check found %+v, want %d items and no damage", report, items)
	}
	must(t, file.Close())
}

func checkItems(t *testing.T, w *cache.Worker, items []item) {
	for _, want := range items {
		got, found := get(w, want.key)
		var expiry cache.Seconds
		if want.ttl != 0 {
			expiry = cache.Seconds(written + want.ttl)
		}
		if !found || !bytes.Equal(got.Value, want.value) || got.ClientFlags != want.flags || got.Expiry != expiry ||
			got.Flags.Has(slabs.ItemStale) != want.stale || got.CAS < written*1e9 {
			t.Fatalf("%q: found is %t, with %d bytes, flags %d and %v, expiry %d and CAS %d",
				want.key, found, got.Len, got.ClientFlags, got.Flags, got.Expiry, got.CAS)
		}
	}
	if _, found := get(w, "deleted"); found {
		t.Error("a deleted item is back")
	}
}

func get(w *cache.Worker, key string) (got cache.Item, found bool) {
	found = w.Get(w.Key([]byte(key)), &cache.GetOp{}, &got) == cache.OK
	if got.Pin.Held() {
		got.Value = bytes.Join(got.Pieces, nil)
		w.Unpin(got.Pin)
	}
	return got, found
}

func (s sample) open(t *testing.T, path string, now *int64) *cache.Cache {
	c, err := cache.Open(cache.Config{Path: path, Size: s.size, Clock: func() time.Time { return time.Unix(*now, 0) }})
	must(t, err)
	return c
}

// writeAsOfThisBoot restores a cache file as if it had been written on this boot, in this very
// file. It takes those facts from a cache that it makes there first.
func writeAsOfThisBoot(t *testing.T, path string, image []byte) {
	const bootAndIdentity, end, checksum = 40, 72, 508 // in docs/contributing/formats.md
	c, err := cache.Open(cache.Config{Path: path, Size: mmapstore.MinSize})
	must(t, err)
	here := bytes.Clone(c.File().View(0).Bytes(0, end))
	must(t, c.Close())
	for _, superblock := range [][]byte{image, image[28_160:]} {
		copy(superblock[bootAndIdentity:end], here[bootAndIdentity:end])
		binary.LittleEndian.PutUint32(superblock[checksum:], crc32.Checksum(superblock[:checksum], crc32.MakeTable(crc32.Castagnoli)))
	}
	must(t, os.WriteFile(path, image, 0o600))
}

// write makes a file. The crashed one ends with an item pinned, and another
// deleted while pinned.
func (s sample) write(t *testing.T, target string) {
	path, now := filepath.Join(t.TempDir(), "cache"), int64(written)
	c := s.open(t, path, &now)
	w := c.NewWorker()
	w.Inspect(func() {
		var out cache.Item
		for _, it := range append([]item{{key: "deleted", value: make([]byte, 50_000)}}, s.items...) {
			key := w.Key([]byte(it.key))
			w.Store(key, &cache.StoreOp{ClientFlags: it.flags, Expiry: w.Time().Expiry(it.ttl)}, it.value, &out)
			if it.stale {
				w.Delete(key, &cache.DeleteOp{Invalidate: true}, &out)
			}
			if len(it.value) >= 50_000 && s.start == cache.StartRecovered {
				w.Get(key, &cache.GetOp{}, &out)
			}
		}
		w.Delete(w.Key([]byte("deleted")), &cache.DeleteOp{}, &out)
		w.Flush(w.Time().Expiry(flushIn))
	})
	if s.start == cache.StartRecovered {
		must(t, c.Abandon())
	} else {
		must(t, c.Close())
	}
	image, err := os.ReadFile(path)
	must(t, err)
	compress(t, target, image)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
