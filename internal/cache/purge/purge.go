// Package purge deletes every key that has a prefix, from a cache that is serving.
//
// It takes a shard at a time, in two steps. First it reads the shard's pages and notes the hashes
// of the keys that match, which does not hold up reads. Then it deletes those keys, a few for each
// hold of the lock. A hash finds its key wherever the item has moved meanwhile.
//
// It does not tell the cache's observer of each key. A save can have keys that the memory lacks,
// so the saver records the prefix itself: see persist.Saver.DeletePrefix.
package purge

import (
	"bytes"
	"cmp"
	"context"
	"runtime"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/cache/counter"
	"github.com/warmcached/warmcached/internal/cache/room"
	"github.com/warmcached/warmcached/internal/cache/shard"
	"github.com/warmcached/warmcached/internal/sys/fault"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

const (
	// keysPerHold is how many keys are deleted under one hold of a shard's lock.
	keysPerHold = shard.MaxBatch
	// longestWork is how long a purge goes on before it lets clients have its core.
	longestWork = time.Millisecond
	// While no client is served, a large cache is purged by several workers, each with a thread.
	maxWorkers      = 4
	shardsPerWorker = 8
)

// Purger runs one purge at a time. It is safe for concurrent use, by callers that have not
// entered a thread.
type Purger struct {
	shards  *shard.Table
	threads *shard.Threads
	pool    *room.Pool
	workers [maxWorkers]*shard.Thread
	turn    chan struct{} // holds a token while a purge runs
}

// New returns a purger with threads of its own.
func New(shards *shard.Table, threads *shard.Threads, pool *room.Pool) *Purger {
	p := &Purger{shards: shards, threads: threads, pool: pool, turn: make(chan struct{}, 1)}
	for i := range p.workers {
		p.workers[i] = threads.New()
	}
	return p
}

// DeletePrefix removes every item that has the prefix and was stored before the call. It returns
// how many live items it removed. The only error is that of ctx, and some items may then be left.
func (p *Purger) DeletePrefix(ctx context.Context, prefix []byte) (int, error) {
	select {
	case p.turn <- struct{}{}:
		defer func() { <-p.turn }()
	case <-ctx.Done():
		return 0, ctx.Err()
	}
	run := &purge{Purger: p, prefix: prefix}
	p.threads.Serving.Store(false) // The caller itself was a client.
	// A merge can bring keys into a shard that has been read, and a split can take them to a new
	// one. So it ends only when every shard has been read since it last took in another.
	mergesWhenRead := map[*shard.Shard]uint32{}
	for {
		var unread []*shard.Shard
		for _, s := range p.shards.All() {
			merges := s.Merges()
			if seen, read := mergesWhenRead[s]; !read || seen != merges {
				mergesWhenRead[s], unread = merges, append(unread, s)
			}
		}
		if err := run.purgeShards(ctx, unread); err != nil || len(unread) == 0 {
			return int(run.deleted.Load()), err
		}
	}
}

// purge is one call of DeletePrefix.
type purge struct {
	*Purger
	prefix    []byte
	deleted   atomic.Int64
	sawClient atomic.Bool
}

// purgeShards shares the shards out among workers. All but the first stop once there are clients.
func (p *purge) purgeShards(ctx context.Context, shards []*shard.Shard) error {
	var next atomic.Int64
	work := func(id int) error {
		w := &worker{purge: p, thread: p.workers[id], rested: time.Now(), prefetcher: shard.NewPrefetcher(p.shards)}
		for id == 0 || !p.sawClient.Load() {
			i := int(next.Add(1)) - 1
			if i >= len(shards) {
				break
			}
			if err := w.purgeShard(ctx, shards[i]); err != nil {
				return err
			}
		}
		return nil
	}
	var others errgroup.Group
	for id := 1; id < min(len(shards)/shardsPerWorker, runtime.GOMAXPROCS(0), maxWorkers); id++ {
		others.Go(func() (err error) {
			fault.Guard(func() { err = work(id) })
			return err
		})
	}
	return cmp.Or(work(0), others.Wait())
}

// worker is one goroutine of a purge.
type worker struct {
	*purge
	thread *shard.Thread
	rested time.Time

	// Scratch space.
	prefetcher *shard.Prefetcher
	pages      []mmapstore.PageID
	matches    []hash.Hash
}

func (w *worker) purgeShard(ctx context.Context, s *shard.Shard) error {
	w.matches = w.matches[:0]
	w.thread.Do(func() { s.Read(w.thread, func() { w.findMatches(s) }) })
	for hashes := range slices.Chunk(w.matches, keysPerHold) {
		if err := w.rest(ctx); err != nil {
			return err
		}
		w.thread.Do(func() { w.deleteKeys(hashes) })
	}
	return w.rest(ctx)
}

func (w *worker) findMatches(s *shard.Shard) {
	w.pages = w.shards.File.PagesOf(w.pages[:0], s.Arena.Shard())
	for it := range s.Linked(w.pages) {
		if bytes.HasPrefix(it.Key(), w.prefix) {
			w.matches = append(w.matches, s.Hash(it))
		}
	}
}

func (w *worker) deleteKeys(hashes []hash.Hash) {
	w.prefetcher.Buckets(hashes)
	s := w.shards.Lock(w.thread, hashes[0])
	var deleted int64
	for _, h := range hashes {
		if w.shards.Of(h) != s || s.Arena.Faulty() {
			s.Unlock()
			s = w.shards.Lock(w.thread, h)
		}
		deleted += w.deleteKey(s, h)
	}
	s.Unlock()
	w.deleted.Add(deleted)
}

// deleteKey removes the items with the prefix that the index has under a hash. Rarely one is
// another key's, with a hash that is alike. It has to go too, and that hash leads to its entry.
func (w *worker) deleteKey(s *shard.Shard, h hash.Hash) (deleted int64) {
	probe, ok := s.Index.Probe(h)
	if !ok {
		return 0
	}
	for c := probe.Candidates(); c != 0; c = c.Rest() {
		it, ok := s.Arena.Chunk(probe.Offset(c))
		switch {
		case !ok || !it.Flags().Has(slabs.ItemLinked) || !bytes.HasPrefix(it.Key(), w.prefix):
		case it.Expiry().Reached(w.thread.Time.Now):
			s.Expire(w.thread, h, it)
		default:
			deleted++
			w.thread.Counts.Inc(0, counter.ItemsDeleted)
			w.pool.Deleted(s, it)
			s.Remove(h, it)
		}
	}
	return deleted
}

// rest leaves half of the time to clients, if there are any. A worker that shares the purge's core
// would otherwise wait out the kernel's whole time slice.
func (w *worker) rest(ctx context.Context) error {
	if time.Since(w.rested) >= longestWork {
		if w.threads.Serving.Swap(false) {
			w.sawClient.Store(true)
			time.Sleep(longestWork)
		} else {
			runtime.Gosched() // A first client may be waiting for this very processor.
		}
		w.rested = time.Now()
	}
	return ctx.Err()
}
