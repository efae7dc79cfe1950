package hash

import "encoding/binary"

// bucketBytes is one bucket, in the mapping.
type bucketBytes = [bucketSize]byte

// matchPortably returns a bit for each slot of two buckets that has the tag: the
// first bucket's in the low byte. It is what match does, on any processor.
func matchPortably(first, second *bucketBytes, t tag) (found Candidates) {
	for slot := range slotsPerBucket {
		found |= hasTag(first[slot*slotSize:], t)<<slot | hasTag(second[slot*slotSize:], t)<<(slotsPerBucket+slot)
	}
	return found
}

func hasTag(slot []byte, t tag) (bit Candidates) {
	if entry(binary.LittleEndian.Uint64(slot)&entryMask).tag() == t {
		bit = 1
	}
	return bit
}
