package room

import (
	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/cache/shard"
)

// indexSizer grows and shrinks indexes for one thread.
type indexSizer struct {
	// An index that declines has had to read all its entries, and will likely decline
	// again. So the next few requests are not passed on.
	growPause, shrinkPause int
}

const indexPause = 64

// grow gives a locked shard's index the pages that it lacks for a new key. If those are
// not at hand, it returns how many they are.
func (x *indexSizer) grow(s *shard.Shard, h hash.Hash, hand *Hand, access Access) (wanted int) {
	if !s.Index.CanGrow() || !s.Index.Crowded() && s.Index.MakeRoom(h) {
		return 0
	}
	if x.growPause > 0 && len(s.Index.Pages()) > 0 {
		x.growPause--
		return 0
	}
	if !hand.Hold(1, access) {
		return 1
	}
	// Keys with like hashes can ask for any number of pages. The tiniest items need a fifth.
	pages := s.Index.Shortfall(int(s.Arena.File().Pages()) / 4)
	if !hand.Hold(pages, access) {
		return pages
	}
	if pages == 0 || !s.Index.Expand(hand.Take(pages)) {
		x.growPause = indexPause
	}
	return 0
}

// shrink frees a page of a locked shard's index, if that is too large.
func (x *indexSizer) shrink(s *shard.Shard) bool {
	if !s.Index.Sparse() {
		return false
	}
	if x.shrinkPause > 0 {
		x.shrinkPause--
		return false
	}
	if !ShrinkIndex(s) {
		x.shrinkPause = indexPause
	}
	return x.shrinkPause == 0
}

// ShrinkIndex frees a page of a locked shard's index, if it can spare one.
func ShrinkIndex(s *shard.Shard) bool {
	pages := len(s.Index.Pages())
	if s.Index.Sparse() {
		s.Index.Shrink()
	}
	return len(s.Index.Pages()) < pages
}
