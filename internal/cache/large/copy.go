package large

import (
	"github.com/warmcached/warmcached/internal/cache/room"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// Copy is a value that has been put together from pieces, ready for a draft. The zero
// value is empty.
type Copy struct {
	bulk slabs.Bulk
	rest []byte
}

// Fill copies the pieces, in place of what c had. The hand must have their [Pages].
func (c *Copy) Fill(file *mmapstore.File, hand *room.Hand, pieces [][]byte) {
	c.bulk.Pages = append(c.bulk.Pages, hand.Take(Pages(TotalLen(pieces)))...)
	c.rest = c.rest[:0]
	for _, piece := range pieces {
		c.rest = append(c.rest, piece[c.bulk.Write(file, piece):]...)
	}
}

// Into makes c the draft's value.
func (c *Copy) Into(draft *slabs.Draft) {
	draft.Bulk, draft.Rest = nil, c.rest
	if len(c.bulk.Pages) > 0 {
		draft.Bulk = &c.bulk
	}
}

// Drop puts back the pages that no item has taken. It must precede the next Fill.
func (c *Copy) Drop(hand *room.Hand) {
	hand.Put(c.bulk.Pages)
	c.bulk.Reset()
}

// TotalLen returns the length of a value that is in pieces.
func TotalLen(pieces [][]byte) (n int) {
	for _, piece := range pieces {
		n += len(piece)
	}
	return n
}
