package cache

import (
	"slices"
	"testing"

	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/cache/counter"
)

// matching returns the first n keys whose hashes pass a test.
func (f *fixture) matching(n int, test func(hash.Hash) bool) (keys []string) {
	key := []byte("like:00000000")
	for len(keys) < n {
		for i := len(key) - 1; ; i-- { // Counting in place is quick enough for rare hashes.
			key[i] = '0' + (key[i]-'0'+1)%64
			if key[i] != '0' {
				break
			}
		}
		if test(f.worker.Key(key).Hash) {
			keys = append(keys, string(key))
		}
	}
	return keys
}

// inSlices returns keys of the first shard that are all in the index's first few slices.
func (f *fixture) inSlices(n, slices int) []string {
	return f.matching(n, func(h hash.Hash) bool {
		return h.Shard(len(f.cache.Shards.All())) == 0 && int(h>>33)%hash.Slices < slices
	})
}

// inOneBucket returns keys of one page and bucket, whose other bucket is the same too.
func (f *fixture) inOneBucket(n int) []string {
	return f.matching(n, func(h hash.Hash) bool {
		tag := uint32(h>>25) & (1<<18 - 1)
		return h>>43%512 == 0 && tag&3 != 0 && (tag*0x9e3779b1>>23|1)%64 == 1 && tag>>8 < 64
	})
}

func (f *fixture) expectAll(keys []string) {
	f.t.Helper()
	f.expect(len(f.read(keys)) == len(keys), "keys are missing", len(f.read(keys)), len(keys))
}

func TestIndexTakesKeysInListingOrder(t *testing.T) {
	t.Parallel()
	for _, noEvictions := range []bool{false, true} {
		f := newFixture(t, Config{Size: 16 * mb, NoEvictions: noEvictions})
		f.load("k", 220_000, 1)
		keys := f.keys()[:130_000]
		f.flushAll()
		for n, key := range keys {
			f.set(key, []byte("v"))
			switch n {
			case 5000, 30_000: // The crawler shrinks indexes, and the pass rebuilds them.
				f.cache.Crawler.Crawl(t.Context())
			case 9000, 50_000:
				s := f.cache.Shards.All()[0]
				s.BeginChange()
				s.Queues.Clear()
				f.crash()
			}
		}
		f.expectAll(keys)
		f.expect(f.total(counter.Evictions) == 0, "items were evicted")
	}
}

func TestIndexDeclinesToShrinkIntoAFullPage(t *testing.T) {
	t.Parallel()
	f := newFixture(t, Config{Size: 8 * mb})
	f.load("k", 60_000, 1)
	keys := f.keys()
	for _, key := range keys[6000:] {
		f.erase(key, DeleteOp{})
	}
	before := f.cache.Usage(false).IndexBytes
	f.cache.Crawler.Crawl(t.Context())
	f.expectAll(keys[:6000])
	f.expect(f.cache.Usage(false).IndexBytes < before, "the index did not shrink at all")
}

func TestResizingKeepsKeysWithLikeHashes(t *testing.T) {
	t.Parallel()
	for _, resize := range resizers {
		f := newFixture(t, Config{Size: 16 * mb})
		keys := f.inSlices(12_000, 64)
		for _, key := range keys {
			f.set(key, nil)
		}
		for _, size := range []int64{64 * mb, 12 * mb} {
			resize(f, size)
			f.expectAll(keys)
		}
	}
}

func TestFullIndexPageCostsOneEviction(t *testing.T) {
	t.Parallel()
	for name, choose := range map[string]func(*fixture) []string{
		"slice":  func(f *fixture) []string { return f.inSlices(4500, 1) },
		"bucket": func(f *fixture) []string { return f.inOneBucket(20) },
	} {
		f := newFixture(t, Config{Size: 2 * mb})
		keys := choose(f)
		for _, key := range keys {
			before := f.total(counter.Evictions)
			f.set(key, nil)
			f.get(keys[0])
			f.expect(f.has(key) && f.total(counter.Evictions) <= before+1, "a set cost more")
		}
		kept := f.keys()
		if len(kept) == len(keys) || len(kept) < len(keys)*3/4 || !slices.Contains(kept, keys[0]) {
			t.Errorf("one %s: %d of %d keys are left", name, len(kept), len(keys))
		}
	}
}
