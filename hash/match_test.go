package hash

import (
	"encoding/binary"
	"math/rand/v2"
	"testing"
)

func TestMatchFindsExactlyTheSlotsWithTheTag(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 10_000 {
		var buckets [2]bucketBytes
		wanted, want := tag(random.Uint32()&tagMask), Candidates(random.Uint32())
		for slot := range 2 * slotsPerBucket {
			stored := wanted
			if want>>slot&1 == 0 {
				stored ^= 1 << random.IntN(ghostBit-tagBit)
			}
			word := random.Uint64()&^(tagMask<<tagBit) | uint64(stored)<<tagBit
			binary.LittleEndian.PutUint64(buckets[slot/slotsPerBucket][slot%slotsPerBucket*slotSize:], word)
		}
		if got, portable := match(&buckets[0], &buckets[1], wanted), matchPortably(&buckets[0], &buckets[1], wanted); got != want || portable != want {
			t.Fatalf("matched %016b, and portably %016b; want %016b", got, portable, want)
		}
	}
}
