package large

import (
	"github.com/warmcached/warmcached/internal/cache/room"
	"github.com/warmcached/warmcached/internal/cache/shard"
	"github.com/warmcached/warmcached/slabs"
)

// Rewrite makes a new value from a stored one, for one thread. A large one is copied
// outside the lock, with the stored item pinned, and is used only if that item is then
// still the key's. Reset ends a command.
type Rewrite struct {
	pins *Pins
	room *room.Allocator

	pin      Pin
	outdated Pin // from a try that lost to another writer
	pieces   [][]byte
	value    Copy
	copied   bool
	tries    int
}

// NewRewrite returns a Rewrite that takes its pages from an allocator.
func NewRewrite(pins *Pins, a *room.Allocator) *Rewrite { return &Rewrite{pins: pins, room: a} }

const (
	// After so many tries it copies under the lock, where no other writer can get ahead.
	unlockedTries = 2
	// It needs more only if the value outgrows the pages at hand each time.
	maxTries = 16
)

// Prepare has the draft's value be that of old, an item of a locked shard, with some
// bytes before or after it. If it reports false, unlock the shard, call Copy and try again.
func (r *Rewrite) Prepare(s *shard.Shard, draft *slabs.Draft, old slabs.Item, added [][]byte, before bool) bool {
	if r.copied && r.pin.item == old {
		r.value.Into(draft)
		return true
	}
	r.value.Drop(&r.room.Hand)
	r.copied = false
	if !r.list(s, old, added, before) {
		s.Arena.Fault()
		return false
	}
	if pages := Pages(TotalLen(r.pieces)); pages > 0 && (r.tries < unlockedTries || r.room.Len() < pages) {
		r.outdated, r.pin = r.pin, r.pins.Try(s, old, nil)
		return false
	}
	r.value.Fill(r.pins.file, &r.room.Hand, r.pieces)
	r.value.Into(draft)
	return true
}

// list sets pieces to the new value. If old's chain is broken it fails, and leaves none.
func (r *Rewrite) list(s *shard.Shard, old slabs.Item, added [][]byte, before bool) (whole bool) {
	r.pieces = r.pieces[:0]
	if before {
		r.pieces, added = append(r.pieces, added...), nil
	}
	r.pieces, whole = s.Arena.Value(r.pieces, old)
	r.pieces = append(r.pieces, added...)
	if !whole {
		r.pieces = r.pieces[:0]
	}
	return whole
}

// Copy does the copying that Prepare left. It fails if there is no memory.
func (r *Rewrite) Copy(request room.Request) bool {
	r.unpin(&r.outdated)
	r.tries++
	if len(r.pieces) == 0 || r.tries == maxTries {
		return r.tries < maxTries
	}
	length, oldLen := TotalLen(r.pieces), r.pin.item.ValueLen()
	pages := Pages(length)
	if pages <= Pages(oldLen) {
		request.Access = room.Borrowing
	}
	if !Fits(r.pins.file, length+oldLen) || !r.room.Gather(request, pages) {
		return false
	}
	if r.tries >= unlockedTries { // For what others will add meanwhile.
		r.room.Gather(request, min(pages+r.tries, Pages(r.pins.maxValueLen)))
	}
	r.value.Fill(r.pins.file, &r.room.Hand, r.pieces)
	r.copied = true
	return true
}

// Reset gives back what the command held. No shard may be locked.
func (r *Rewrite) Reset() {
	if r.tries > 0 {
		r.unpin(&r.pin)
		r.value.Drop(&r.room.Hand)
		r.copied, r.tries = false, 0
	}
}

func (r *Rewrite) unpin(pin *Pin) {
	if pin.Held() {
		r.pins.Release(*pin)
		*pin = Pin{}
	}
}
