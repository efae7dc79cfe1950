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
	"context"
	"runtime"
	"slices"
	"time"

	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/cache/counter"
	"github.com/warmcached/warmcached/internal/cache/room"
	"github.com/warmcached/warmcached/internal/cache/shard"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

const (
	// keysPerHold is how many keys are deleted under one hold of a shard's lock.
	keysPerHold = shard.MaxBatch
	// longestWork is how long a purge goes on before it lets clients have its core.
	longestWork = time.Millisecond
)

// Purger runs one purge at a time. It is safe for concurrent use, by callers that have not
// entered a thread.
type Purger struct {
	shards  *shard.Table
	threads *shard.Threads
	pool    *room.Pool
	thread  *shard.Thread
	turn    chan struct{} // holds a token while a purge runs
}

// New returns a purger with a thread of its own.
func New(shards *shard.Table, threads *shard.Threads, pool *room.Pool) *Purger {
	return &Purger{shards: shards, threads: threads, pool: pool, thread: threads.New(), turn: make(chan struct{}, 1)}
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
	run := &purge{Purger: p, prefix: prefix, rested: time.Now(), prefetcher: shard.NewPrefetcher(p.shards)}
	// A merge can bring keys into a shard that has been read, and a split can take them to a new
	// one. So it ends only when every shard has been read since it last took in another.
	mergesWhenRead := map[*shard.Shard]uint32{}
	for done := false; !done; {
		done = true
		for _, s := range p.shards.All() {
			merges := s.Merges()
			if seen, read := mergesWhenRead[s]; read && seen == merges {
				continue
			}
			mergesWhenRead[s], done = merges, false
			if err := run.purgeShard(ctx, s); err != nil {
				return run.deleted, err
			}
		}
	}
	return run.deleted, nil
}

// purge is one call of DeletePrefix.
type purge struct {
	*Purger
	prefix  []byte
	deleted int
	rested  time.Time

	// Scratch space.
	prefetcher *shard.Prefetcher
	pages      []mmapstore.PageID
	matches    []hash.Hash
}

func (p *purge) purgeShard(ctx context.Context, s *shard.Shard) error {
	p.matches = p.matches[:0]
	p.thread.Do(func() { s.Read(p.thread, func() { p.findMatches(s) }) })
	for hashes := range slices.Chunk(p.matches, keysPerHold) {
		if err := p.rest(ctx); err != nil {
			return err
		}
		p.thread.Do(func() { p.deleteKeys(hashes) })
	}
	return p.rest(ctx)
}

func (p *purge) findMatches(s *shard.Shard) {
	p.pages = p.shards.File.PagesOf(p.pages[:0], s.Arena.Shard())
	for it := range s.Linked(p.pages) {
		if bytes.HasPrefix(it.Key(), p.prefix) {
			p.matches = append(p.matches, s.Hash(it))
		}
	}
}

func (p *purge) deleteKeys(hashes []hash.Hash) {
	p.prefetcher.Buckets(hashes)
	s := p.shards.Lock(p.thread, hashes[0])
	for _, h := range hashes {
		if p.shards.Of(h) != s || s.Arena.Faulty() {
			s.Unlock()
			s = p.shards.Lock(p.thread, h)
		}
		p.deleteKey(s, h)
	}
	s.Unlock()
}

// deleteKey removes the items with the prefix that the index has under a hash. Rarely one is
// another key's, with a hash that is alike. It has to go too, and that hash leads to its entry.
func (p *purge) deleteKey(s *shard.Shard, h hash.Hash) {
	probe, ok := s.Index.Probe(h)
	if !ok {
		return
	}
	for c := probe.Candidates(); c != 0; c = c.Rest() {
		it, ok := s.Arena.Chunk(probe.Offset(c))
		switch {
		case !ok || !it.Flags().Has(slabs.ItemLinked) || !bytes.HasPrefix(it.Key(), p.prefix):
		case it.Expiry().Reached(p.thread.Time.Now):
			s.Expire(p.thread, h, it)
		default:
			p.deleted++
			p.thread.Counts.Inc(0, counter.ItemsDeleted)
			p.pool.Deleted(s, it)
			s.Remove(h, it)
		}
	}
}

// rest leaves half of the time to clients, if there are any. A worker that shares the purge's core
// would otherwise wait out the kernel's whole time slice.
func (p *purge) rest(ctx context.Context) error {
	if time.Since(p.rested) >= longestWork {
		if p.threads.Serving.Swap(false) {
			time.Sleep(longestWork)
		} else {
			runtime.Gosched() // A first client may be waiting for this very processor.
		}
		p.rested = time.Now()
	}
	return ctx.Err()
}
