package shardfile_test

import (
	"testing"

	"github.com/warmcached/warmcached/internal/cache/filetest"
	"github.com/warmcached/warmcached/internal/cache/shardfile"
	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// withItems returns a sound shard that has the keys.
func withItems(t *testing.T, keys ...string) (*shardfile.Shard, []slabs.Item) {
	arena := filetest.Arena()
	t.Cleanup(func() { _ = arena.File().Close() })
	s := shardfile.Attach(arena.File(), arena.Classes(), 0)
	s.Reset()
	s.Index.Grow(filetest.Page(arena))
	var items []slabs.Item
	for _, key := range keys {
		it := filetest.Build(s.Arena, key, nil)
		s.Link(s.Hash(it), it, slabs.Item{}, 0, 0)
		items = append(items, it)
	}
	return &s, items
}

func TestSoundOnlyIfFinishedAndUndamaged(t *testing.T) {
	flip := func(section mmapstore.Section, at int) func(*shardfile.Shard, slabs.Item) {
		return func(s *shardfile.Shard, _ slabs.Item) {
			view := s.Arena.File().View(s.Arena.Shard().Header(section))
			view.Put32(at, view.Uint32(at)^2)
		}
	}
	for name, spoil := range map[string]func(*shardfile.Shard, slabs.Item){
		"mid-change": func(s *shardfile.Shard, _ slabs.Item) { s.BeginChange() },
		"pinned":     func(s *shardfile.Shard, it slabs.Item) { s.BeginChange(); s.Arena.Pin(it); s.EndChange() },
		"faulty":     func(s *shardfile.Shard, _ slabs.Item) { s.BeginChange(); s.Arena.Fault(); s.EndChange() },
		"signature":  flip(mmapstore.ControlSection, 8),
		"directory":  flip(mmapstore.IndexSection, 4),
		"count":      flip(mmapstore.IndexSection, 8),
	} {
		s, items := withItems(t, "key")
		s.BeginChange()
		s.EndChange()
		before := s.Sound()
		spoil(s, items[0])
		if !before || s.Sound() {
			t.Errorf("%s: sound before %t, and after %t", name, before, s.Sound())
		}
	}
}

func TestNoFlippedBitUndoesExpose(t *testing.T) {
	s, _ := withItems(t)
	control := s.Arena.File().View(s.Arena.Shard().Header(mmapstore.ControlSection))
	for bit := range 32 {
		s.Expose()
		control.Put32(4, control.Uint32(4)^1<<bit)
		if !s.Exposed() {
			t.Errorf("bit %d does", bit)
		}
	}
}

func TestMoveKeepsThePlaceInTheQueue(t *testing.T) {
	s, items := withItems(t, "a", "b", "c")
	moved, ok := s.Move(items[1])
	order := ""
	for _, it := range lru.ColdestFirst(s.Queues) {
		order += string(it.Key())
	}
	if !ok || order != "abc" || !s.Index.Has(s.Hash(moved), moved.Offset()) || items[1].Flags().Has(slabs.ItemLinked) || !s.Sound() {
		t.Errorf("moved %t, order %q, the original has %v", ok, order, items[1].Flags())
	}
}
