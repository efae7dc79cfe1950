package cache

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/warmcached/warmcached/lru"
)

const sharedKeys = 600

// stamped returns the one value that a key has at a version.
func stamped(key int, version uint64) []byte {
	seed := uint64(key)<<32 | version
	size := []int{10, 10, 100, 100, 100, 700, 700, 3000, 9000, 70_000}[(uint64(key)+version)%10]
	return append(binary.LittleEndian.AppendUint64(nil, version), noise(seed, size)...)
}

// crowd is clients that each write their own keys, and read everybody's.
type crowd struct {
	*fixture
	floor [sharedKeys]atomic.Uint64 // no read that starts now may find an earlier version
	done  atomic.Bool
	reads atomic.Int64
}

func (c *crowd) client(id, clients int) {
	w, rng := c.cache.NewWorker(), rand.New(rand.NewPCG(uint64(id), 7))
	for !c.done.Load() {
		n := rng.IntN(sharedKeys)
		w.Enter()
		if n%clients == id {
			c.write(w, n, rng.IntN(10))
		} else {
			c.check(w, n, rng.IntN(10))
		}
		w.Leave()
	}
}

func (c *crowd) write(w *Worker, n, choice int) {
	key, version := w.Key([]byte(nth("key", n))), c.floor[n].Load()+1
	switch choice {
	case 0:
		w.Delete(key, &DeleteOp{}, new(Item))
	case 1:
		w.Store(key, &StoreOp{Mode: Append}, nil, new(Item))
		return
	default:
		if status := w.Store(key, &StoreOp{}, stamped(n, version), new(Item)); status != OK {
			c.t.Errorf("key %d: status %d", n, status)
		}
	}
	c.floor[n].Store(version)
}

func (c *crowd) check(w *Worker, n, choice int) {
	floor := c.floor[n].Load()
	w.Prefetch([]Key{w.Key([]byte(nth("key", n)))}, nil)
	if item := fetch(w, nth("key", n), GetOp{NoBump: choice < 5, Touch: choice == 9}); item != nil {
		c.reads.Add(1)
		if version := binary.LittleEndian.Uint64(item.Value); version < floor || !bytes.Equal(item.Value, stamped(n, version)) {
			c.t.Errorf("key %d: version %d is torn, or older than %d", n, version, floor)
		}
	}
}

func TestConcurrentCommandsAndUpkeep(t *testing.T) {
	t.Parallel()
	const clients = 4
	c := &crowd{fixture: newFixture(t, Config{Size: 16 * mb})}
	c.load("filler", 10_000, 1000)
	c.crash()
	c.cache.Run()
	var running sync.WaitGroup
	defer running.Wait()
	defer c.done.Store(true)
	for id := range clients {
		running.Go(func() { c.client(id, clients) })
	}
	for round := range upkeepRounds {
		for goal := c.reads.Load() + 2000; c.reads.Load() < goal && !t.Failed(); {
			c.loadExpiring(nth("filler", round), 50, 500, 1)
			runtime.Gosched()
		}
		c.must(c.cache.Resize([]int64{4 * mb, 33 * mb, 9 * mb, 16 * mb}[round%4]))
		c.unix.Add(1)
		c.cache.Policy.SetKind(lru.Policy(round % 2))
		c.cache.Crawler.Wake()
		c.cache.Usage(true)
		c.keys()
		if round%3 == 2 {
			c.flushAll()
		}
	}
	c.cache.Pause()
}

func TestHeapDoesNotGrowWithTheItems(t *testing.T) {
	f := newFixture(t, Config{Size: 64 * mb})
	heap := func() int {
		var stats runtime.MemStats
		runtime.GC()
		runtime.GC() // A sync.Pool takes two to empty.
		runtime.ReadMemStats(&stats)
		return int(stats.HeapAlloc)
	}
	f.load("few", 1000, 10)
	before := heap()
	f.load("many", 400_000, 10)
	f.restart()
	f.cache.Verify()
	grown := heap() - before
	t.Logf("400,000 items added %d bytes", grown)
	f.expect(grown < 200_000, "the heap grew", grown)
}
