// Command library compares the embedded cache with fastcache and otter. It is a module of its
// own, so that they stay out of go.mod. docs/performance.md has the method.
package main

import (
	"flag"
	"fmt"
	"log"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/VictoriaMetrics/fastcache"
)

const (
	items    = 1_000_000
	valueLen = 100
	gigabyte = 1 << 30
	// Fills a gigabyte in each cache, whatever it adds to an item.
	itemsInGigabyte = 6_000_000
)

func must(err error) {
	if err != nil {
		panic(err)
	}
}

func main() {
	parent := flag.String("dir", "/dev/shm", "a `folder` on tmpfs, with room for 2 GB")
	rounds := flag.Int("rounds", 5, "how often each figure is measured")
	flag.Parse()
	dir, err := os.MkdirTemp(*parent, "warmcached-bench-")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)
	for name, run := range map[string]func(string, int){"speed": speed, "reopen": reopen, "gc": collect} {
		if flag.NArg() == 0 || slices.Contains(flag.Args(), name) {
			run(dir, *rounds)
		}
	}
}

// putKey writes the nth key over one of 16 bytes, so that no table of keys competes for the
// processor's caches.
func putKey(key []byte, n int) {
	for i := len(key) - 1; i >= len(key)-8; i-- {
		key[i], n = '0'+byte(n%10), n/10
	}
}

func newKey() []byte { return []byte("key:000000000000") }

func fill(c cache, n int) {
	key, value := newKey(), make([]byte, valueLen)
	for i := range n {
		putKey(key, i)
		c.set(key, value)
	}
}

type samples []float64

func (s samples) median() float64 { return slices.Sorted(slices.Values(s))[len(s)/2] }

func (s samples) String() string {
	return fmt.Sprintf("%.4g (%.4g to %.4g)", s.median(), slices.Min(s), slices.Max(s))
}

// rate returns the millions of calls a second that some goroutines make together, on random keys.
func rate(goroutines int, call func(key, value []byte)) float64 {
	var group sync.WaitGroup
	began := time.Now()
	for g := range goroutines {
		group.Go(func() {
			// The room beyond them keeps another goroutine's off their cache lines.
			key, value := slices.Grow(newKey(), 256), make([]byte, valueLen, 256)
			random := rand.NewPCG(1, uint64(g))
			for range items {
				putKey(key, int(random.Uint64()%items))
				call(key, value)
			}
		})
	}
	group.Wait()
	return float64(goroutines*items) / time.Since(began).Seconds() / 1e6
}

// speed has the caches take turns in each round. Each has room for all its keys.
func speed(dir string, rounds int) {
	for _, goroutines := range []int{1, 2} {
		gets, sets := make([]samples, len(contenders)), make([]samples, len(contenders))
		for range rounds {
			for i, contender := range contenders {
				c := contender.open(dir, gigabyte/2)
				fill(c, items)
				runtime.GC()
				gets[i] = append(gets[i], rate(goroutines, func(key, dst []byte) {
					if value, _ := c.get(dst[:0], key); len(value) != valueLen {
						panic(contender.name + " has lost " + string(key))
					}
				}))
				sets[i] = append(sets[i], rate(goroutines, c.set))
				c.close()
			}
		}
		fmt.Printf("millions of calls a second, goroutines: %d\n", goroutines)
		for i, contender := range contenders {
			fmt.Printf("  %-10s  Get %v, %.2f of fastcache  Set %v, %.2f of fastcache\n",
				contender.name, gets[i], gets[i].median()/gets[1].median(), sets[i], sets[i].median()/sets[1].median())
		}
	}
}

func millis(f func()) float64 {
	began := time.Now()
	f()
	return time.Since(began).Seconds() * 1000
}

// reopen times the way from a file to the first hit.
func reopen(dir string, rounds int) {
	hit := func(c cache) {
		key := newKey()
		putKey(key, itemsInGigabyte-1)
		if _, ok := c.get(nil, key); !ok {
			panic("a reopened cache has lost its last key")
		}
	}
	var ours, theirs samples
	w := contenders[0].open(dir, gigabyte).(warm)
	fill(w, itemsInGigabyte)
	for range rounds {
		must(w.Close())
		ours = append(ours, millis(func() {
			w = openWarm(dir, nil)
			hit(w)
		}))
	}
	w.close()

	f, path := fast{fastcache.New(gigabyte)}, filepath.Join(dir, "fastcache")
	fill(f, itemsInGigabyte)
	must(f.SaveToFileConcurrent(path, 0)) // It is then loaded by as many goroutines as there are cores.
	for range rounds {
		f.close()
		theirs = append(theirs, millis(func() {
			var err error
			f.Cache, err = fastcache.LoadFromFile(path)
			must(err)
			hit(f)
		}))
	}
	f.close()
	must(os.RemoveAll(path))
	fmt.Printf("ms to reopen 1 GB: warmcached %v, fastcache %v, %.0f times\n", ours, theirs, theirs.median()/ours.median())
}

// collect times a whole garbage collection.
func collect(dir string, rounds int) {
	for _, contender := range contenders {
		for _, n := range []int{10_000, itemsInGigabyte} {
			c := contender.open(dir, gigabyte)
			fill(c, n)
			var took samples
			for range rounds {
				took = append(took, millis(runtime.GC))
			}
			var memory runtime.MemStats
			runtime.ReadMemStats(&memory)
			fmt.Printf("%-10s  %7d items: a collection takes %v ms, heap %d MB\n", contender.name, n, took, memory.HeapAlloc>>20)
			c.close()
		}
	}
}
