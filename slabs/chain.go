package slabs

import (
	"github.com/warmcached/warmcached/internal/sys/crc32c"
	"github.com/warmcached/warmcached/mmapstore"
)

// PageCapacity is how many bytes of a value a whole page holds.
const PageCapacity = mmapstore.PageSize - chainHeaderSize

const partCapacity = MaxChunkSize - chainHeaderSize

func (it Item) chainLen() int {
	if !it.shape.flags().Has(ItemChained) {
		return 0
	}
	return int(it.view.Uint32(it.shape.chainInfoAt()))
}

// NextPart returns the stored link to a chained item's first part, or from a part to the
// next. It is not validated, and for any other chunk it means nothing.
func (it Item) NextPart() mmapstore.Offset { return mmapstore.Offset(it.view.Uint64(chainLinkAt)) }

// Chain walks the parts of an item. Each part is full except perhaps the last,
// so the length in the item bounds the walk.
type Chain struct {
	arena  *Arena
	before mmapstore.View // the chunk that links to part
	part   Item
	next   mmapstore.Offset
	left   int
	held   int
}

// Chain returns a walk that stands before the item's first part, if it has one.
func (a *Arena) Chain(it Item) Chain {
	if !it.shape.flags().Has(ItemChained) {
		return Chain{}
	}
	return Chain{arena: a, part: it, next: it.NextPart(), left: it.chainLen()}
}

// Next steps to the next part. The current one may have been freed meanwhile.
func (c *Chain) Next() bool {
	if c.left == 0 {
		return false
	}
	part, ok := c.arena.Chunk(c.next)
	if !ok || part.Flags() != ItemPart {
		return false
	}
	c.before, c.part, c.next = c.part.view, part, part.NextPart()
	c.held = min(c.left, c.arena.classes.Size(part.Class())-chainHeaderSize)
	c.left -= c.held
	return true
}

// Part returns the current part.
func (c *Chain) Part() Item { return c.part }

// Bytes returns the value bytes in the current part, in the mapping.
func (c *Chain) Bytes() []byte { return c.part.view.Bytes(chainHeaderSize, c.held) }

// whole reports, once Next has returned false, whether the walk met every part.
func (c *Chain) whole() bool { return c.left == 0 }

// Value appends the pieces of the item's value, in the mapping, to dst. It fails
// if the chain is broken.
func (a *Arena) Value(dst [][]byte, it Item) ([][]byte, bool) {
	chain := a.Chain(it)
	for chain.Next() {
		dst = append(dst, chain.Bytes())
	}
	if it.shape.inline() > 0 {
		dst = append(dst, it.Inline())
	}
	return dst, chain.whole()
}

// Footprint returns the bytes of all the chunks that the item takes up.
func (a *Arena) Footprint(it Item) int {
	size := a.classes.Size(it.Class())
	if n := it.chainLen(); n > 0 {
		size += n/PageCapacity*mmapstore.PageSize + min(mmapstore.PageSize, ceilDiv(n%PageCapacity, partCapacity)*MaxChunkSize)
	}
	return size
}

func ceilDiv(n, unit int) int { return (n + unit - 1) / unit }

// Claim records that a part belongs to the item at owner.
func (it Item) Claim(owner mmapstore.Offset) { it.setPrev(owner) }

// Bulk is the start of a large value, filled into taken pages before it has an
// item or a shard. The pages are free in the file until [Arena.Build] assigns
// them, so filling takes no lock and a kill leaves nothing behind.
type Bulk struct {
	Pages []mmapstore.PageID
	size  int
	sum   uint32
}

// Len returns how many bytes have been filled.
func (b *Bulk) Len() int { return b.size }

// Reset empties b. Its pages must have been built into an item or given back.
func (b *Bulk) Reset() { *b = Bulk{Pages: b.Pages[:0]} }

// Filled appends the filled stretches of b's pages to dst.
func (b *Bulk) Filled(dst [][]byte, file *mmapstore.File) [][]byte {
	return b.stretches(dst, file, 0, b.size)
}

// Room appends the unfilled stretches of b's pages to dst, up to limit bytes in
// all. Fill them in order, then call Advance.
func (b *Bulk) Room(dst [][]byte, file *mmapstore.File, limit int) [][]byte {
	return b.stretches(dst, file, b.size, min(b.size+limit, len(b.Pages)*PageCapacity))
}

func (b *Bulk) stretches(dst [][]byte, file *mmapstore.File, from, to int) [][]byte {
	for from < to {
		stretch := b.stretch(file, from, to)
		dst = append(dst, stretch)
		from += len(stretch)
	}
	return dst
}

func (b *Bulk) stretch(file *mmapstore.File, from, to int) []byte {
	at := from % PageCapacity
	return file.View(b.Pages[from/PageCapacity].Offset()).Bytes(chainHeaderSize+at, min(to-from, PageCapacity-at))
}

// Advance takes the next n bytes of Room as filled.
func (b *Bulk) Advance(file *mmapstore.File, n int) {
	for end := b.size + n; b.size < end; {
		stretch := b.stretch(file, b.size, end)
		b.sum = crc32c.Update(b.sum, stretch)
		b.size += len(stretch)
	}
}

// Write fills b's pages from src, and returns how many bytes fitted.
func (b *Bulk) Write(file *mmapstore.File, src []byte) (n int) {
	for n < len(src) && b.size < len(b.Pages)*PageCapacity {
		at := b.size % PageCapacity
		piece := src[n:min(len(src), n+PageCapacity-at)]
		file.View(b.Pages[b.size/PageCapacity].Offset()).Write(chainHeaderSize+at, piece)
		b.Advance(file, len(piece))
		n += len(piece)
	}
	return n
}

// BulkLen returns how many bytes from the start of a value of length n belong in
// a Bulk. The rest is too short to be worth a page.
func BulkLen(n int) int {
	const worthAPage = (mmapstore.PageSize/MaxChunkSize - 1) * partCapacity
	if rest := n % PageCapacity; rest <= worthAPage {
		return n - rest
	}
	return n
}
