package slabs

import "github.com/warmcached/warmcached/mmapstore"

const (
	// MaxKeyLength is the length of the longest key.
	MaxKeyLength = 250

	// Overhead is the length of the header of an item with a CAS value.
	Overhead = headerSize + casSize
)

// Positions in a chunk.
const (
	sealAt     = 0
	shapeAt    = 8
	stateAt    = 12
	nextAt     = 16 // next and the refcount are the low bits of the word here,
	prevAt     = 18 // and prev the high bits of the word here
	headerSize = 26

	chainLinkAt     = 32 // in chained items and parts: the offset of the next part
	chainHeaderSize = 40

	casSize         = 8
	clientFlagsSize = 4
	chainInfoSize   = 8 // the parts' length and checksum
)

const (
	linkBits = 37 // of an offset divided by chunkAlign
	linkMask = 1<<linkBits - 1
	prevBit  = 64 - linkBits

	maxRefcount = 1<<6 - 1

	accessBit = 8
	// accessSpan is where the last-access time wraps: after 194 days.
	accessSpan = 1 << (32 - accessBit)
)

// This fails to compile if links cannot reach the end of the largest file.
const _ = uint64(1<<linkBits*chunkAlign - mmapstore.MaxSize)

// shape packs the key length (8 bits), the fixed flags (6), the class (6) and
// the length of the value bytes in the chunk itself (12).
type shape uint32

func newShape(keyLen int, flags Flags, class ClassID, inline int) shape {
	return shape(keyLen) | shape(flags&^stateFlags) | shape(class)<<14 | shape(inline)<<20
}

func (s shape) keyLen() int    { return int(s & 0xff) }
func (s shape) flags() Flags   { return Flags(s & 0x3f00) }
func (s shape) class() ClassID { return ClassID(s>>14) & ChainClass }
func (s shape) inline() int    { return int(s >> 20) }

// fieldSize returns size if the flag is set, and zero if not.
func (s shape) fieldSize(flag Flags, size int) int { return int(s&shape(flag)) / int(flag) * size }

// The fields after the header, in order.
func (s shape) casAt() int         { return headerSize + s.fieldSize(ItemChained, chainHeaderSize-headerSize) }
func (s shape) clientFlagsAt() int { return s.casAt() + s.fieldSize(ItemCAS, casSize) }
func (s shape) chainInfoAt() int   { return s.keyAt() - chainInfoSize }
func (s shape) keyAt() int         { return int(keyPositions[s>>8&7]) }
func (s shape) valueAt() int       { return s.keyAt() + s.keyLen() }
func (s shape) end() int           { return s.valueAt() + s.inline() }

// keyPositions spares every read the sum of the optional fields.
var keyPositions = func() (at [8]uint8) {
	for i := range at {
		s := shape(i << 8)
		at[i] = uint8(s.clientFlagsAt() + s.fieldSize(ItemClientFlags, clientFlagsSize) + s.fieldSize(ItemChained, chainInfoSize))
	}
	return at
}()

// Item is a chunk: an item, a part of one, or a free chunk. It keeps the shape
// that it was validated with, so no later damage takes a read out of bounds.
type Item struct {
	view  mmapstore.View
	off   mmapstore.Offset
	shape shape
}

// Offset returns where the chunk is, or zero for the zero Item.
func (it Item) Offset() mmapstore.Offset { return it.off }

// Class returns the class of the chunk.
func (it Item) Class() ClassID { return it.shape.class() }

// QueueClass returns the class whose queues list the item.
func (it Item) QueueClass() ClassID {
	switch flags := it.shape.flags(); {
	case !flags.Has(ItemChained | ItemOnFlash):
		return it.Class()
	case flags.Has(ItemChained):
		return ChainClass
	}
	return FlashClass
}

// OnFlash reports whether the chunk is an item whose value is on flash. What Inline,
// ValueLen and Size say is then of its pointer.
func (it Item) OnFlash() bool {
	return it.shape.flags()&(ItemOnFlash|ItemChained) == ItemOnFlash && it.shape.keyLen() > 0
}

// Flags returns the item's flags.
func (it Item) Flags() Flags { return it.shape.flags() | Flags(it.view.Uint32(stateAt))&stateFlags }

// Key returns the key, in the mapping.
func (it Item) Key() []byte { return it.view.Bytes(it.shape.keyAt(), it.shape.keyLen()) }

// Inline returns the value bytes in the chunk itself, in the mapping: the whole
// value, unless the item is chained.
func (it Item) Inline() []byte { return it.view.Bytes(it.shape.valueAt(), it.shape.inline()) }

// ValueLen returns the length of the whole value.
func (it Item) ValueLen() int { return it.chainLen() + it.shape.inline() }

// Size returns the length of the header, key and value together.
func (it Item) Size() int { return it.chainLen() + it.shape.end() }

// CAS returns the item's CAS value, or zero if it has none.
func (it Item) CAS() uint64 {
	if !it.shape.flags().Has(ItemCAS) {
		return 0
	}
	return it.view.Uint64(it.shape.casAt())
}

// ClientFlags returns the number that the client stored with the value.
func (it Item) ClientFlags() uint32 {
	if !it.shape.flags().Has(ItemClientFlags) {
		return 0
	}
	return it.view.Uint32(it.shape.clientFlagsAt())
}

// Expiry returns the cache time at which the item expires, or zero.
func (it Item) Expiry() mmapstore.Seconds { return mmapstore.Seconds(it.view.Uint32(sealAt)) }

// Idle returns the seconds since the last recorded access.
func (it Item) Idle(now mmapstore.Seconds) uint32 {
	// Another thread's clock can be a little ahead, which must not read as old.
	const ahead = 64
	idle := (uint32(now) + ahead - it.view.Uint32(stateAt)>>accessBit) % accessSpan
	return max(idle, ahead) - ahead
}

// Refcount returns how many pins the item has. It stops counting at 63.
func (it Item) Refcount() int { return int(it.view.Uint64(nextAt) >> linkBits & maxRefcount) }

// Next returns the neighbour toward the tail of the chunk's list.
func (it Item) Next() mmapstore.Offset {
	return mmapstore.Offset(it.view.Uint64(nextAt)&linkMask) * chunkAlign
}

// Prev returns the neighbour toward the head of the chunk's list. For a part it
// is the item that the part belongs to.
func (it Item) Prev() mmapstore.Offset {
	return mmapstore.Offset(it.view.Uint64(prevAt)>>prevBit) * chunkAlign
}

// SetState replaces the flags that change in place, and records an access.
func (it Item) SetState(flags Flags, accessed mmapstore.Seconds) {
	it.view.Commit32(stateAt, uint32(flags&stateFlags)|uint32(accessed)<<accessBit)
}

// SetFlags is [Item.SetState] without the access.
func (it Item) SetFlags(flags Flags) {
	it.view.Commit32(stateAt, it.view.Uint32(stateAt)&^stateFlags|uint32(flags&stateFlags))
}

// Unlink commits the item's removal. It then breaks the seal, so that no
// damage to the flags can bring the value back.
func (it Item) Unlink() {
	it.view.Commit32(stateAt, 0)
	it.view.Put64(sealAt, 0)
}

func (it Item) setNext(off mmapstore.Offset) {
	it.view.Put64(nextAt, it.view.Uint64(nextAt)&^linkMask|uint64(off/chunkAlign))
}

func (it Item) setPrev(off mmapstore.Offset) {
	it.view.Put64(prevAt, it.view.Uint64(prevAt)&(1<<prevBit-1)|uint64(off/chunkAlign)<<prevBit)
}

// setLinks is setNext and setPrev with one load: a load that overlaps a recent
// store in part has to wait for it.
func (it Item) setLinks(next, prev mmapstore.Offset) {
	low := uint64(next/chunkAlign) | it.view.Uint64(nextAt)&(maxRefcount<<linkBits)
	it.view.Put64(prevAt, low>>(8*(prevAt-nextAt))|uint64(prev/chunkAlign)<<prevBit)
	it.view.Put64(nextAt, low|uint64(prev/chunkAlign)<<(prevBit+8*(prevAt-nextAt)))
}

func (it Item) setRefcount(pins int) {
	count := uint64(min(pins, maxRefcount))
	it.view.Put64(nextAt, it.view.Uint64(nextAt)&^(maxRefcount<<linkBits)|count<<linkBits)
}

// reset writes a whole header with no seal, links or refcount.
func (it Item) reset(flags Flags) {
	it.view.Put64(sealAt, 0)
	it.view.Put64(prevAt, 0)
	it.view.Put64(nextAt, 0)
	it.view.Put64(shapeAt, uint64(it.shape)|uint64(flags&stateFlags)<<32)
}
