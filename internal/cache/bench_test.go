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
		batch [benchBatch]Key
		item  Item
		get   GetOp
		set   StoreOp
	)
	value, rest, untilSet := make([]byte, 100), keys, setEvery
	for ; n > 0; n -= benchBatch {
		w.Enter()
		for i := range batch {
			if len(rest) == 0 {
				rest = keys
			}
			batch[i], rest = w.Key(rest[:benchKeyLen]), rest[benchKeyLen:]
			if untilSet--; untilSet == 0 {
				batch[i], untilSet = w.ForStore(batch[i], len(value)), setEvery
			}
		}
		w.Prefetch(batch[:])
		for _, key := range batch {
			if key.class != 0 {
				w.Store(key, &set, value, &item)
			} else {
				w.Get(key, &get, &item)
			}
		}
		w.Leave()
	}
}

// BenchmarkSkewed draws from a million keys of Zipf popularity. The time is per
// command over all threads, so it halves if the cache scales perfectly.
func BenchmarkSkewed(b *testing.B) {
	const keys = 1_000_000
	c := benchCache(b, 1<<30, keys)
	var workers [2]*Worker
	var traces [2][]byte
	for i := range workers {
		workers[i], traces[i] = c.NewWorker(), drawKeys(benchDraws, zipf(keys, rand.New(rand.NewPCG(1, uint64(i)))))
		drive(workers[i], traces[i], 3*benchDraws, 10)
	}
	for _, setEvery := range []int{math.MaxInt, 100, 10} {
		for threads := 1; threads <= len(workers); threads++ {
			b.Run(fmt.Sprintf("sets=%d%%/threads=%d", 100/setEvery, threads), func(b *testing.B) {
				var running sync.WaitGroup
				for i := range threads {
					running.Go(func() { drive(workers[i], traces[i], b.N/threads, setEvery) })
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
