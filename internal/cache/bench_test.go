package cache

import (
	"fmt"
	"math"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"sort"
	"sync"
	"testing"
	"time"

	"github.com/warmcached/warmcached/internal/cache/filetest"
)

const (
	benchKeyLen = 20
	benchBatch  = 32
	benchDraws  = 1 << 21
)

// benchCache opens a cache and stores the first keys in it.
func benchCache(b *testing.B, size int64, keys int) *Cache {
	c, err := Open(Config{Path: filepath.Join(filetest.Dir(b), "cache"), Size: size})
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

// BenchmarkSkewed draws from a million keys of Zipf popularity, and gives the speed of two
// threads over that of one, in alternating rounds. Two threads on separate caches show what
// the machine itself allows.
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
		timed := func(workers ...*Worker) float64 {
			var running sync.WaitGroup
			began := time.Now()
			for i, w := range workers {
				running.Go(func() { drive(w, traces[i], benchDraws/2, setEvery) })
			}
			running.Wait()
			return time.Since(began).Seconds()
		}
		b.Run(fmt.Sprintf("sets=%d%%", 100/setEvery), func(b *testing.B) {
			var one, together, separate []float64
			for b.Loop() {
				alone := timed(first)
				one = append(one, alone*1e9/(benchDraws/2))
				together, separate = append(together, 2*alone/timed(first, second)), append(separate, 2*alone/timed(first, apart))
			}
			b.ReportMetric(quartile(one, 2), "ns/op")
			for name, ratios := range map[string][]float64{"shared": together, "separate": separate} {
				b.ReportMetric(quartile(ratios, 1), name+"-q1")
				b.ReportMetric(quartile(ratios, 2), name+"-median")
				b.ReportMetric(quartile(ratios, 3), name+"-q3")
			}
		})
	}
}

func quartile(figures []float64, n int) float64 {
	return slices.Sorted(slices.Values(figures))[len(figures)*n/4]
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
