package hash

import (
	"math/bits"

	"github.com/warmcached/warmcached/internal/sys/cpu"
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

// mapped returns the page's view. Without this test the compiler makes its own, by loading
// the page's first line: a second cache miss, and in the same set for every page.
func (p page) mapped() mmapstore.View {
	var none mmapstore.View // A literal would be compared in memory, which proves nothing to it.
	if p.view == none {
		panic("hash: a zero Probe")
	}
	return p.view
}

func (p page) word(slot int) uint64 {
	return p.mapped().Uint64(int(uint(slot) % slotsPerPage * slotSize))
}
func (p page) get(slot int) entry { return entry(p.word(slot) & entryMask) }

// set is an ordered store. Entries are copied before they are overwritten, so a
// kill never leaves a linked item missing from the index.
func (p page) set(slot int, e entry) {
	p.mapped().Commit64(slot*slotSize, p.word(slot)&^entryMask|uint64(e))
}

// pair is the two buckets in which an entry can be.
type pair struct{ first, second uint16 }

func pairOf(bucket int, t tag) pair { return pair{uint16(bucket), uint16(t.other(bucket))} }

// slot returns the first of the candidates. Which bucket has it is chance, so it takes no branch.
func (b pair) slot(c Candidates) int {
	n := uint(bits.TrailingZeros16(uint16(c)))
	bucket := b.first ^ (b.first^b.second)*uint16(n/slotsPerBucket)
	return int(bucket)*slotsPerBucket + int(n%slotsPerBucket)
}

// match returns the slots of a pair that have a tag. No key's tag is zero, so that
// gives the empty slots.
func (p page) match(b pair, t tag) Candidates { return match(p.bucket(b.first), p.bucket(b.second), t) }

func (p page) bucket(n uint16) *bucketBytes {
	return (*bucketBytes)(p.mapped().Bytes(int(n%bucketsPerPage)*bucketSize, bucketSize))
}

// find returns the slot of a pair that holds e, or -1.
func (p page) find(b pair, e entry) int {
	for c := p.match(b, e.tag()); c != 0; c = c.Rest() {
		if slot := b.slot(c); p.get(slot) == e {
			return slot
		}
	}
	return -1
}

// vacancy returns an empty slot in the emptier bucket of a pair, moving other
// entries aside if both are full, or -1.
func (p page) vacancy(b pair) int {
	if empty := p.match(b, 0); empty != 0 {
		if bits.OnesCount8(uint8(empty>>slotsPerBucket)) > bits.OnesCount8(uint8(empty)) {
			empty &^= 1<<slotsPerBucket - 1
		}
		return b.slot(empty)
	}
	p.prefetchOthers(int(b.first))
	const maxMoves = 3 // Enough to fill 98% of a page.
	for moves := 1; moves <= maxMoves; moves++ {
		for _, bucket := range [...]uint16{b.first, b.second} {
			if slot := p.displace(int(bucket), moves); slot >= 0 {
				return slot
			}
		}
	}
	return -1
}

// prefetchOthers starts loading the other buckets of a bucket's first entries, so that
// displace does not wait for each in turn.
func (p page) prefetchOthers(bucket int) {
	var others [4]uint64
	for n := range others {
		others[n] = uint64(p.get(bucket*slotsPerBucket+n).tag().other(bucket) * bucketSize)
	}
	cpu.Prefetch(&p.bucket(0)[0], others[:])
}

// displace empties a slot of a full bucket with exactly that many moves.
func (p page) displace(bucket, moves int) int {
	for slot := bucket * slotsPerBucket; slot < (bucket+1)*slotsPerBucket; slot++ {
		e := p.get(slot)
		b, target := pairOf(bucket, e.tag()), -1
		if moves > 1 {
			target = p.displace(int(b.second), moves-1)
		} else if empty := p.match(b, 0); empty != 0 { // In the second: the first is full.
			target = b.slot(empty)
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
func (p page) place(b pair, e entry) bool {
	slot := p.vacancy(b)
	if slot >= 0 {
		p.set(slot, e)
	}
	return slot >= 0
}
