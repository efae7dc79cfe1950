package slabs_test

import (
	"bytes"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/warmcached/warmcached/internal/cache/filetest"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

func newArena(t *testing.T) *slabs.Arena {
	arena := filetest.Arena()
	t.Cleanup(func() {
		if err := arena.File().Close(); err != nil || arena.Faulty() {
			t.Errorf("closing: %v; faulty: %t", err, arena.Faulty())
		}
	})
	return arena
}

func TestChunkSizesSuitEverySetting(t *testing.T) {
	for _, minSpace := range []int{0, 1, 48, 100, 1000, 4000, 5000, 1 << 20} {
		for _, factor := range []float64{0, 1.0001, 1.01, 1.08, 1.25, 1.5, 2, 10, 1e30} {
			classes, err := slabs.NewClasses(slabs.ChunkSizes(minSpace, factor))
			if err != nil {
				t.Fatalf("-n %d -f %g: %v", minSpace, factor, err)
			}
			below := 0
			for class := range classes.All {
				size := classes.Size(class)
				grown := float64(size) / float64(below)
				if class > 1 && size < slabs.MaxChunkSize && float64(size+1) < float64(below)*factor ||
					class > 1 && class < slabs.ChainClass && grown > max(factor, 1.25)*1.25 ||
					size < min(minSpace, slabs.MaxChunkSize) || classes.PerPage(class) != mmapstore.PageSize/size {
					t.Errorf("-n %d -f %g: class %d has chunks of %d, after %d", minSpace, factor, class, size, below)
				}
				below = size
			}
		}
	}
}

func TestIndexDividesExactly(t *testing.T) {
	classes := newArena(t).Classes()
	for class := range classes.All {
		for at := range mmapstore.PageSize {
			if got := classes.Index(class, at); got != at/classes.Size(class) {
				t.Fatalf("byte %d of class %d is in chunk %d", at, class, got)
			}
		}
	}
}

func TestValuesOfEveryLayoutReadBackAndFree(t *testing.T) {
	arena, source := newArena(t), make([]byte, 100_000)
	_, _ = rand.NewChaCha8([32]byte{}).Read(source) // It cannot fail.
	for n := 0; n < len(source); n += 1 + n/5000*7 {
		key := strings.Repeat("k", 1+n%slabs.MaxKeyLength)
		it := filetest.Build(arena, key, source[:n])
		pieces, whole := arena.Value(nil, it)
		if !whole || !arena.Intact(it) || string(it.Key()) != key || it.ValueLen() != n || !bytes.Equal(bytes.Join(pieces, nil), source[:n]) {
			t.Fatalf("a value of %d bytes does not read back", n)
		}
		arena.Free(it)
	}
	for class := range arena.Classes().All {
		if free, pages := arena.FreeList(class).Len(), arena.Pages(class); free != pages*arena.Classes().PerPage(class) {
			t.Errorf("class %d has %d free chunks in %d pages", class, free, pages)
		}
	}
}

func TestChecksumCoversKeyValueAndExpiry(t *testing.T) {
	arena := newArena(t)
	it := filetest.Build(arena, "key", make([]byte, 40_000))
	arena.SetExpiry(it, 1234)
	if !arena.Intact(it) || it.Expiry() != 1234 {
		t.Fatal("a touch broke the seal")
	}
	pieces, _ := arena.Value([][]byte{it.Key(), arena.File().View(it.Offset()).Bytes(0, 4)}, it)
	for n, piece := range pieces {
		piece[len(piece)-1] ^= 1
		if arena.Intact(it) {
			t.Errorf("a flip in piece %d goes unnoticed", n)
		}
		piece[len(piece)-1] ^= 1
	}
}

func TestLastUnpinFrees(t *testing.T) {
	const pins = 100 // More than the header can count.
	arena := newArena(t)
	it := filetest.Build(arena, "key", nil)
	for range pins {
		arena.Pin(it)
	}
	arena.Free(it)
	for n := 1; n <= pins; n++ {
		if last := arena.Unpin(it); last != (n == pins) || it.Flags().Has(slabs.ItemSlabbed) != last || arena.StaleRefcount(it) {
			t.Fatalf("after %d of %d: last is %t, flags %v, refcount %d", n, pins, last, it.Flags(), it.Refcount())
		}
	}
}

func TestChunkRefusesBadLinks(t *testing.T) {
	arena := newArena(t)
	off := filetest.Build(arena, "key", nil).Offset()
	for _, bad := range []mmapstore.Offset{0, off + 1, off + 8, off + 100*mmapstore.PageSize, 1 << 30, 1<<64 - 8} {
		if _, ok := arena.Chunk(bad); ok {
			t.Errorf("offset %d passes for a chunk", bad)
		}
	}
}
