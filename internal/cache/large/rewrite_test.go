package large_test

import (
	"bytes"
	"testing"

	"github.com/warmcached/warmcached/internal/cache/enginetest"
	"github.com/warmcached/warmcached/internal/cache/large"
	"github.com/warmcached/warmcached/internal/cache/room"
	"github.com/warmcached/warmcached/internal/cache/shard"
	"github.com/warmcached/warmcached/slabs"
)

// appendAgainst appends "!" to a value that a rival replaces after each copy. It returns the
// value that it would store, or nil if it gave up.
func appendAgainst(t *testing.T, e *enginetest.Engine, rival func(copies int) []byte) (value []byte, copies int) {
	allocator := e.Pool.NewAllocator(e.Thread)
	defer allocator.Release()
	rewrite := large.NewRewrite(e.Pins, allocator)
	defer rewrite.Reset()
	for ; copies <= 20; copies++ {
		e.Set("key", rival(copies))
		e.With("key", func(s *shard.Shard, old slabs.Item) {
			var draft slabs.Draft
			if rewrite.Prepare(s, &draft, old, [][]byte{[]byte("!")}, false) {
				value = bytes.Join(append(draft.Bulk.Filled(nil, e.File), draft.Rest), nil)
			} else if !s.Arena.Pinned(old) {
				t.Error("it is to be copied without a pin")
			}
		})
		if value != nil || !rewrite.Copy(room.Request{}) {
			return value, copies
		}
	}
	t.Fatal("it has no bound")
	return nil, copies
}

func TestRewriteThatKeepsLosingCopiesUnderTheLock(t *testing.T) {
	rival := func(copies int) []byte { return bytes.Repeat([]byte{byte(copies)}, 100_000) }
	value, copies := appendAgainst(t, enginetest.New(t, 2*mb), rival)
	if copies != 2 || !bytes.Equal(value, append(rival(copies), '!')) {
		t.Errorf("after %d copies it has %d bytes of %.1q", copies, len(value), value)
	}
}

func TestRewriteGivesUpOnAValueThatAlwaysOutgrowsIt(t *testing.T) {
	rival := func(copies int) []byte { return make([]byte, (1+copies*(copies+1)/2+copies)*slabs.PageCapacity) }
	if value, copies := appendAgainst(t, enginetest.New(t, 48*mb), rival); value != nil || copies < 10 {
		t.Errorf("after %d copies it has %d bytes", copies, len(value))
	}
}
