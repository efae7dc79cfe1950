package keyset

import (
	"math/rand/v2"
	"testing"

	"github.com/warmcached/warmcached/hash"
)

type set interface {
	Add(hash.Hash)
	Has(hash.Hash) bool
}

func TestNoKeyIsDeniedAndFewAreClaimed(t *testing.T) {
	const keys = 100_000
	for name, test := range map[string]struct {
		set                  set
		minClaims, maxClaims int
	}{
		"a set at its capacity": {NewSet(keys), 0, 0},
		"a set by shard":        {NewSetByShard(keys), 0, 0},
		"a set far past it":     {NewSet(keys / 10), keys * 99 / 100, keys},
		"a filter":              {NewFilter(2 * keys), 1, keys / 150},
	} {
		added, again := rand.New(rand.NewPCG(1, 1)), rand.New(rand.NewPCG(1, 1))
		for range keys {
			test.set.Add(hash.Hash(added.Uint64()))
		}
		claims := 0
		for range keys {
			if !test.set.Has(hash.Hash(again.Uint64())) {
				t.Fatalf("%s denies a key", name)
			}
			if test.set.Has(hash.Hash(added.Uint64())) {
				claims++
			}
		}
		if claims < test.minClaims || claims > test.maxClaims {
			t.Errorf("%s claims %d of %d other keys", name, claims, keys)
		}
	}
}

// A shrink evicts from one shard at a time, so the tombstones of a save can all be of one.
func TestSetHoldsItsCapacityInKeysOfOneShard(t *testing.T) {
	const keys, shardBits = 10_000, 0xfff
	set, random := NewSet(keys), rand.New(rand.NewPCG(1, 1))
	next := func() hash.Hash { return hash.Hash(random.Uint64() &^ shardBits) }
	for range keys {
		set.Add(next())
	}
	for range keys {
		if h := next(); set.Has(h) {
			t.Fatalf("it claims %x", h)
		}
	}
}
