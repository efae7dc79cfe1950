package hash

import (
	"encoding/binary"
	"math/bits"

	"github.com/warmcached/warmcached/mmapstore"
)

const (
	slotSize       = 8
	slotsPerBucket = 8
	bucketSize     = slotsPerBucket * slotSize
	bucketsPerPage = mmapstore.PageSize / bucketSize
	slotsPerPage   = mmapstore.PageSize / slotSize

	tagBit    = 37
	ghostBit  = 55
	tagMask   = 1<<(ghostBit-tagBit) - 1
	entryMask = 1<<ghostBit - 1

	offsetUnit = 8
)

// tag is the part of a hash that an entry keeps.
type tag uint32

func (t tag) slice() int { return int(t>>8) % Slices }

// other returns the second bucket of a pair, given either one. For three tags in
// four it is in the same 4 KiB, which saves a TLB miss where there are no huge
// pages. The fourth evens out the load over the page.
func (t tag) other(bucket int) int {
	step := int(uint32(t)*0x9e3779b1>>23) | 1
	if t&3 != 0 {
		step %= 4 << 10 / bucketSize
	}
	return bucket ^ step
}

// entry is a slot without its ghost mark. Zero is an empty slot.
type entry uint64

func newEntry(t tag, off mmapstore.Offset) entry { return entry(t)<<tagBit | entry(off/offsetUnit) }

func (e entry) tag() tag                 { return tag(e >> tagBit) }
func (e entry) offset() mmapstore.Offset { return mmapstore.Offset(e&(1<<tagBit-1)) * offsetUnit }

// page is one page of a table. Its slots are numbered through all its buckets.
type page struct{ view mmapstore.View }

func (p page) word(slot int) uint64 { return p.view.Uint64(int(uint(slot) % slotsPerPage * slotSize)) }
func (p page) get(slot int) entry   { return entry(p.word(slot) & entryMask) }

// set is an ordered store. Entries are copied before they are overwritten, so a
// kill never leaves a linked item missing from the index.
func (p page) set(slot int, e entry) {
	p.view.Commit64(slot*slotSize, p.word(slot)&^entryMask|uint64(e))
}

// match returns a bit for each slot of the bucket whose masked word is want.
func (p page) match(bucket int, mask, want uint64) uint {
	line := (*[bucketSize]byte)(p.view.Bytes(int(uint(bucket)%bucketsPerPage*bucketSize), bucketSize))
	var found uint // Written out, so that it compiles to no branch and no loop.
	found = found<<1 | equal(line[56:], mask, want)
	found = found<<1 | equal(line[48:], mask, want)
	found = found<<1 | equal(line[40:], mask, want)
	found = found<<1 | equal(line[32:], mask, want)
	found = found<<1 | equal(line[24:], mask, want)
	found = found<<1 | equal(line[16:], mask, want)
	found = found<<1 | equal(line[8:], mask, want)
	return found<<1 | equal(line[:], mask, want)
}

func equal(word []byte, mask, want uint64) (bit uint) {
	if binary.LittleEndian.Uint64(word)&mask == want {
		bit = 1
	}
	return bit
}

// find returns the slot, in a pair of buckets, that holds e, or -1.
func (p page) find(bucket int, e entry) int {
	for _, b := range [...]int{bucket, e.tag().other(bucket)} {
		if m := p.match(b, entryMask, uint64(e)); m != 0 {
			return b*slotsPerBucket + bits.TrailingZeros(m)
		}
	}
	return -1
}

// vacancy returns an empty slot in the emptier bucket of a pair, moving other
// entries aside if both are full, or -1.
func (p page) vacancy(bucket int, t tag) int {
	other := t.other(bucket)
	empty, otherEmpty := p.match(bucket, entryMask, 0), p.match(other, entryMask, 0)
	if bits.OnesCount(otherEmpty) > bits.OnesCount(empty) {
		return other*slotsPerBucket + bits.TrailingZeros(otherEmpty)
	}
	if empty != 0 {
		return bucket*slotsPerBucket + bits.TrailingZeros(empty)
	}
	const maxMoves = 3 // Enough to fill 99% of a page.
	for moves := 1; moves <= maxMoves; moves++ {
		for _, b := range [...]int{bucket, other} {
			if slot := p.displace(b, moves); slot >= 0 {
				return slot
			}
		}
	}
	return -1
}

// displace empties a slot of a full bucket with exactly that many moves.
func (p page) displace(bucket, moves int) int {
	for slot := bucket * slotsPerBucket; slot < (bucket+1)*slotsPerBucket; slot++ {
		e := p.get(slot)
		other, target := e.tag().other(bucket), -1
		if moves > 1 {
			target = p.displace(other, moves-1)
		} else if empty := p.match(other, entryMask, 0); empty != 0 {
			target = other*slotsPerBucket + bits.TrailingZeros(empty)
		}
		// A longer path cannot pass through this slot: a shorter one would exist.
		if target >= 0 {
			p.set(target, e)
			p.set(slot, 0)
			return slot
		}
	}
	return -1
}

// place stores e in its pair of buckets.
func (p page) place(bucket int, e entry) bool {
	slot := p.vacancy(bucket, e.tag())
	if slot >= 0 {
		p.set(slot, e)
	}
	return slot >= 0
}
