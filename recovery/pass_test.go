package recovery

import (
	"slices"
	"testing"

	"github.com/warmcached/warmcached/internal/cache/filetest"
	"github.com/warmcached/warmcached/slabs"
)

// A check of a file in use has no lock, so a page can be cut anew between the
// survey of a chunk and the showing of it.
func TestAChunkOverwrittenSinceTheSurveyIsNotShown(t *testing.T) {
	arena := filetest.Arena()
	defer arena.File().Close()
	shard := NewShard(arena.File(), arena.Classes(), 0)
	shard.Reset()
	shard.Index.Grow(filetest.Page(arena))
	var last slabs.Item
	for _, key := range []string{"a", "b", "c"} {
		last = filetest.Build(shard.Arena, key, nil)
		shard.Link(shard.Hash(last), last, slabs.Item{}, 0, 0)
	}

	var shown []string
	pass := Pass{Options: Options{OnItem: func(_ *Shard, it slabs.Item, _ bool) {
		shown = append(shown, string(it.Key()))
		arena.File().View(last.Offset()).Write(0, slices.Repeat([]byte("x"), slabs.Overhead))
	}}}
	pass.Check(&shard)
	if !slices.Equal(shown, []string{"a", "b"}) {
		t.Errorf("showed %q", shown)
	}
}
