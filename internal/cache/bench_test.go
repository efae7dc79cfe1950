package cache

import (
	"fmt"
	"math"
	"math/rand/v2"
	"path/filepath"
	"sort"
	"sync"
	"testing"
)

const (
	benchKeyLen = 20
	benchBatch  = 32
	benchDraws  = 1 << 21
)

// benchCache opens a cache and stores the first keys in it.
func benchCache(b *testing.B, size int64, keys int) *Cache {
	c, err := Open(Config{Path: filepath.Join(scratchDir(b), "cache"), Size: size})
	if err != nil {
		b.Fatal(err)
	}
	b.Cleanup(func() { _ = c.Abandon() })
	next := 0
	drive(c.NewWorker(), drawKeys(keys, func() int { next++; return next - 1 }), keys, 1)
	return c
}

// drawKeys returns n keys, end to end.
func drawKeys(n int, draw func() int) (keys []byte) {
	for range n {
		keys = fmt.Appendf(keys, "key:%016d", draw())
	}
	return keys
}

// zipf draws from n ranks, each with the weight rank^-0.95.
func zipf(n int, random *rand.Rand) func() int {
	sums, sum := make([]float64, n), 0.0
	for rank := range sums {
		sum += math.Pow(float64(rank+1), -0.95)
		sums[rank] = sum
	}
	return func() int { return sort.SearchFloat64s(sums, random.Float64()*sum) }
}

// drive runs n commands in batches, as the server does. One in setEvery is a set.
func drive(w *Worker, keys []byte, n, setEvery int) {
	var (
		batch   [benchBatch]Key
		item    Item
		get     GetOp
		set     StoreOp
		intents [benchBatch]Intent
	)
	value, rest, untilSet := make([]byte, 100), keys, setEvery
	for ; n > 0; n -= benchBatch {
		w.Enter()
		for i := range batch {
			if len(rest) == 0 {
				rest = keys
			}
			batch[i], rest = w.Key(rest[:benchKeyLen]), rest[benchKeyLen:]
			intents[i], untilSet = 0, untilSet-1
			if untilSet == 0 {
				intents[i], untilSet = w.ToStore(batch[i], len(value)), setEvery
			}
		}
		w.Prefetch(batch[:], intents[:])
		for i, key := range batch {
			if intents[i] != 0 {
				w.Store(key, &set, value, &item)
			} else {
				w.Get(key, &get, &item)
			}
		}
		w.Leave()
	}
}

// BenchmarkSkewed draws from a million keys of Zipf popularity. The time is per
// command over all threads, so it halves if the cache scales perfectly. Two threads
// on separate caches show what the machine itself allows.
func BenchmarkSkewed(b *testing.B) {
	const keys = 1_000_000
	shared := benchCache(b, 1<<30, keys)
	first, second, apart := shared.NewWorker(), shared.NewWorker(), benchCache(b, 1<<30, keys).NewWorker()
	var traces [2][]byte
	for i := range traces {
		traces[i] = drawKeys(benchDraws, zipf(keys, rand.New(rand.NewPCG(1, uint64(i)))))
	}
	drive(first, traces[0], 3*benchDraws, 10)
	drive(second, traces[1], 3*benchDraws, 10)
	drive(apart, traces[1], 3*benchDraws, 10)
	for _, setEvery := range []int{math.MaxInt, 10} {
		for _, team := range []struct {
			name    string
			workers []*Worker
		}{{"one", []*Worker{first}}, {"two", []*Worker{first, second}}, {"separate", []*Worker{first, apart}}} {
			b.Run(fmt.Sprintf("sets=%d%%/%s", 100/setEvery, team.name), func(b *testing.B) {
				var running sync.WaitGroup
				for i, w := range team.workers {
					running.Go(func() { drive(w, traces[i], b.N/len(team.workers), setEvery) })
				}
				running.Wait()
			})
		}
	}
}

// BenchmarkUniform is the server's multiget, pipeline and evict workloads without
// the network.
func BenchmarkUniform(b *testing.B) {
	for _, load := range []struct {
		name           string
		size           int64
		keys, setEvery int
	}{{"get", 1 << 30, 1_000_000, math.MaxInt}, {"mixed", 1 << 30, 1_000_000, 10}, {"evict", 128 << 20, 4_000_000, 1}} {
		b.Run(load.name, func(b *testing.B) {
			random := rand.New(rand.NewPCG(1, 2))
			w, trace := benchCache(b, load.size, load.keys).NewWorker(), drawKeys(4*benchDraws, func() int { return random.IntN(load.keys) })
			drive(w, trace, 4*benchDraws, load.setEvery)
			for b.Loop() {
				drive(w, trace, 4*benchDraws, load.setEvery)
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*4*benchDraws), "ns/op")
		})
	}
}
