package recovery

import (
	"slices"
	"strings"
	"testing"

	"github.com/warmcached/warmcached/internal/cache/filetest"
	"github.com/warmcached/warmcached/internal/cache/shardfile"
	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// sample is a sound shard with two items: a=1 and b=2.
type sample struct {
	*shardfile.Shard
	a, b slabs.Item
}

func newSample(t *testing.T) *sample {
	arena := filetest.Arena()
	t.Cleanup(func() { _ = arena.File().Close() })
	stored := shardfile.Attach(arena.File(), arena.Classes(), 0)
	s := &sample{Shard: &stored}
	s.Reset()
	s.Index.Grow(filetest.Page(arena))
	s.a, s.b = s.add("a", "1"), s.add("b", "2")
	return s
}

func (s *sample) add(key, value string) slabs.Item {
	it := filetest.Build(s.Arena, key, []byte(value))
	s.Link(s.Hash(it), it, slabs.Item{}, 0, 0)
	return it
}

func (s *sample) unindex(it slabs.Item) { s.Index.Remove(s.Hash(it), it.Offset()) }

func (s *sample) update(change func(*mmapstore.Superblock)) { s.Arena.File().Update(change) }

func (s *sample) repair() { new(Pass).Repair((*Shard)(s.Shard)) }

func (s *sample) contents() string {
	var items []string
	for _, it := range lru.ColdestFirst(s.Queues) {
		items = append(items, string(it.Key())+"="+string(it.Inline()))
	}
	slices.Sort(items)
	return strings.Join(items, " ")
}

func TestPassKeepsJustWhatItCanVouchFor(t *testing.T) {
	for name, c := range map[string]struct {
		spoil func(*sample)
		want  string
	}{
		"checksum":   {func(s *sample) { s.a.Inline()[0] = '9' }, "b=2"},
		"both flags": {func(s *sample) { s.a.SetFlags(slabs.ItemLinked | slabs.ItemSlabbed) }, "b=2"},
		"unindexed":  {func(s *sample) { s.unindex(s.a) }, "a=1 b=2"},
		"exposed":    {func(s *sample) { s.unindex(s.a); s.Expose() }, "b=2"},
		"replaced":   {func(s *sample) { s.unindex(s.a); s.add("a", "3") }, "a=3 b=2"},
		"refcount":   {func(s *sample) { slabs.NewArena(s.Arena.File(), s.Arena.Classes(), 0).Pin(s.a) }, "a=1 b=2"},
		"queues":     {func(s *sample) { s.Queues.Remove(s.a) }, "a=1 b=2"},
		"free list":  {func(s *sample) { s.Arena.FreeList(s.a.Class()).Clear() }, "a=1 b=2"},
		"flushed":    {func(s *sample) { s.update(func(super *mmapstore.Superblock) { super.Epoch++ }) }, ""},
		"orphans": {func(s *sample) {
			it := filetest.Build(s.Arena, "c", make([]byte, 40_000))
			s.Arena.FreeChunk(it.Offset(), it.Class())
		}, "a=1 b=2"},
		"expired": {func(s *sample) {
			s.Arena.SetExpiry(s.a, 5)
			s.update(func(super *mmapstore.Superblock) { super.Clock = 5 })
		}, "b=2"},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSample(t)
			c.spoil(s)
			s.repair()
			if got := s.contents(); got != c.want {
				t.Errorf("it has %q, want %q", got, c.want)
			}
			if pages := len(s.Arena.File().PagesOf(nil, 0)); c.want == "" && pages > 0 || s.Arena.Pages(slabs.ChainClass) > 0 || s.a.Refcount() != 0 {
				t.Errorf("memory has leaked: it has %d pages", pages)
			}
			report := new(Pass).Check((*Shard)(s.Shard))
			if !s.Sound() || s.Exposed() || report.Damage+report.Leftovers > 0 {
				t.Errorf("sound %t, exposed %t, and a second pass finds %+v", s.Sound(), s.Exposed(), report)
			}
		})
	}
}

func TestPassDropsWhatASplitLeftBehind(t *testing.T) {
	s := newSample(t)
	for _, key := range strings.Split("cdefghijkl", "") {
		s.add(key, "")
	}
	s.update(func(super *mmapstore.Superblock) { super.Shards = 2 })
	s.repair()
	for _, it := range lru.ColdestFirst(s.Queues) {
		if s.Hash(it).Shard(2) != 0 {
			t.Errorf("%s stays, and would return with a merge", it.Key())
		}
	}
}

func TestPassLeavesAPinnedValueInPlace(t *testing.T) {
	s := newSample(t)
	it := s.add("large", strings.Repeat("v", 40_000))
	s.Arena.Pin(it)
	s.update(func(super *mmapstore.Superblock) { super.Epoch++ })
	s.repair()
	if _, whole := s.Arena.Value(nil, it); !whole || s.contents() != "" {
		t.Errorf("the value is whole: %t; after the flush the shard has %.20q", whole, s.contents())
	}
}

// Each of the two has the right bytes, but to free one would spoil the other.
func TestPassLeavesNoPartToTwoItems(t *testing.T) {
	const chainLinkAt = 32
	s, value := newSample(t), strings.Repeat("v", 5000)
	first, second := s.Arena.File().View(s.add("c", value).Offset()), s.Arena.File().View(s.add("d", value).Offset())
	second.Put64(chainLinkAt, first.Uint64(chainLinkAt))
	s.repair()
	if chained := s.Queues.Len(slabs.ChainClass); chained != 1 {
		t.Errorf("%d of the two are left", chained)
	}
}
