package shard

import (
	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/sys/cpu"
	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// Prefetching is only advice. It takes no lock, what it reads can be out of date or
// damaged, and it follows no link without checking that it stays in the file.

// MaxBatch is the most keys worth prefetching together: their cache lines must
// still be near when their commands run.
const MaxBatch = 64

// Key is a key of 1 to [slabs.MaxKeyLength] bytes, with its hash. With more fields it would not be passed in registers.
type Key struct {
	Bytes []byte
	Hash  hash.Hash
}

// Prefetcher gathers the cache lines of one step, to ask for them all together. Each
// thread has its own.
type Prefetcher struct {
	table         *Table
	batch         [MaxBatch]lookahead
	begun         int // how much of batch is in use
	reads, writes []mmapstore.Offset

	// For the latest chained items that Victim has met: the last chunk that was loaded, or zero.
	chains    [8]mmapstore.Offset
	nextChain int
}

// NewPrefetcher returns a prefetcher for a table's shards.
func NewPrefetcher(table *Table) *Prefetcher {
	// Slices that grew from nothing would share cache lines with another thread's.
	return &Prefetcher{table: table, reads: make([]mmapstore.Offset, 0, 8*MaxBatch), writes: make([]mmapstore.Offset, 0, 8*MaxBatch)}
}

// lookahead is what Prefetch has found out about one key so far.
type lookahead struct {
	shard *Shard
	probe hash.Probe
	item  mmapstore.Offset
	class slabs.ClassID // of the value to be stored, if any
}

// Prefetch loads what the commands on a batch of keys will need, so that their
// cache misses overlap. Each step follows links that the one before has loaded.
// Classes has that of the value to be stored under each key, or zero for a read. It can be nil.
func (p *Prefetcher) Prefetch(keys []Key, classes []slabs.ClassID) {
	p.Begin(keys, classes)
	p.Finish()
}

// Begin is the first step of Prefetch, which asks for the buckets and waits for nothing. The
// thread must stay entered until Finish.
func (p *Prefetcher) Begin(keys []Key, classes []slabs.ClassID) {
	shards, batch := *p.table.routes.Load(), p.batch[:0]
	for i := range keys[:min(len(keys), MaxBatch)] {
		s, class := shards.of(keys[i].Hash), slabs.ClassID(0)
		if classes != nil {
			class = classes[i]
		}
		probe, ok := s.Index.Probe(keys[i].Hash)
		if !ok {
			continue
		}
		if class == 0 {
			p.reads = appendBuckets(p.reads, probe)
			cpu.PrefetchWord(&s.version)
		} else {
			p.writes = appendBuckets(p.writes, probe)
			p.addShardHeader(s, class)
			p.table.Policy.Prefetch(keys[i].Hash)
		}
		batch = batch[:len(batch)+1]
		l := &batch[len(batch)-1] // Copying a whole one in would wait for the writes that made it.
		l.shard, l.probe, l.item, l.class = s, probe, 0, class
	}
	p.begun = len(batch)
	p.issue()
}

// Finish is the other steps of Prefetch.
func (p *Prefetcher) Finish() {
	batch, stores := p.batch[:p.begun], false
	for i := range batch {
		l := &batch[i]
		if c := l.probe.Candidates(); c != 0 {
			l.item = l.probe.Offset(c)
		}
		switch {
		case l.class != 0:
			if l.item == 0 {
				l.probe.PrefetchRoom()
			}
			p.addListHeads(l)
			stores = true
		case l.item != 0 && !l.shard.Verified(): // The link will be validated.
			p.reads = append(appendItem(p.reads, l.item), l.item.Page().Entry())
		default:
			p.reads = appendItem(p.reads, l.item)
		}
	}
	p.issue()
	if !stores {
		return
	}
	for i := range batch {
		if l := &batch[i]; l.class != 0 {
			p.addNeighbours(l)
		}
	}
	p.issue()
}

// Buckets loads the index buckets of some keys that are about to be removed.
func (p *Prefetcher) Buckets(hashes []hash.Hash) {
	shards := *p.table.routes.Load()
	for _, h := range hashes {
		if probe, ok := shards.of(h).Index.Probe(h); ok {
			p.writes = appendBuckets(p.writes, probe)
		}
	}
	p.issue()
}

func (p *Prefetcher) issue() {
	p.table.File.Prefetch(p.reads)
	p.table.File.PrefetchToWrite(p.writes)
	p.reads, p.writes = p.reads[:0], p.writes[:0]
}

func appendBuckets(lines []mmapstore.Offset, probe hash.Probe) []mmapstore.Offset {
	first, second := probe.Buckets()
	return append(lines, first, second)
}

// addShardHeader adds the lines that any store of a class writes.
func (p *Prefetcher) addShardHeader(s *Shard, class slabs.ClassID) {
	cpu.PrefetchWordToWrite(&s.version)
	s.Queues.Prefetch()
	header := s.Arena.Shard().Header(0)
	p.writes = append(p.writes, header, header+mmapstore.Offset(slabs.FreeListRecord(class)),
		header+mmapstore.Offset(lru.QueueRecord(class, lru.Small)), header+mmapstore.Offset(lru.QueueRecord(class, lru.Main)))
}

// addListHeads adds the old item, the chunk for the new one, and the item that it will go in
// front of.
func (p *Prefetcher) addListHeads(l *lookahead) {
	free, _ := l.shard.Arena.FreeList(l.class).Ends()
	newest, _ := l.shard.Queues.Queue(l.class, lru.Small).List().Ends()
	p.addChunkHeader(l.item)
	p.reads = appendItem(p.reads, l.item)
	p.addChunkHeader(newest)
	p.addChunkHeader(free)
	p.writes = appendItem(p.writes, free)
}

// addNeighbours adds the chunks beside the two that will leave their lists.
func (p *Prefetcher) addNeighbours(l *lookahead) {
	arena := l.shard.Arena
	if old, ok := arena.Peek(l.item); ok {
		p.addChunkHeader(old.Prev())
		p.addChunkHeader(old.Next())
		p.reads = append(p.reads, l.item+mmapstore.Offset(old.Size())) // its stamp
	}
	free, _ := arena.FreeList(l.class).Ends()
	if chunk, ok := arena.Peek(free); ok {
		p.addChunkHeader(chunk.Next())
	}
}

// addChunkHeader adds a chunk whose links will change, and the entry that it is validated by.
func (p *Prefetcher) addChunkHeader(off mmapstore.Offset) {
	if off != 0 {
		p.reads, p.writes = append(p.reads, off.Page().Entry()), append(p.writes, off, off+slabs.Overhead)
	}
}

// appendItem adds enough for a typical item. The processor streams in the rest of a
// longer one.
func appendItem(lines []mmapstore.Offset, off mmapstore.Offset) []mmapstore.Offset {
	if off == 0 {
		return lines
	}
	return append(lines, off, off+cpu.CacheLine, off+2*cpu.CacheLine, off+2*cpu.CacheLine+cpu.CacheLine/2)
}

// Victim loads what the next eviction from a queue will need: the buckets and the stamp
// of its oldest item, which an earlier call loaded, and the item after that.
func (p *Prefetcher) Victim(s *Shard, class slabs.ClassID, queue lru.QueueID) {
	_, tail := s.Queues.Queue(class, queue).List().Ends()
	it, ok := s.Arena.Peek(tail)
	if !ok {
		return
	}
	p.reads = append(p.reads, it.Prev(), it.Prev()+cpu.CacheLine, it.Offset()+mmapstore.Offset(it.Size()))
	if probe, ok := s.Index.Probe(s.Hash(it)); ok {
		p.reads = appendBuckets(p.reads, probe)
	}
	if class == slabs.ChainClass {
		p.chains[p.nextChain], p.nextChain = tail, (p.nextChain+1)%len(p.chains)
		p.addNextParts(s.Arena)
	}
	p.issue()
}

// addNextParts goes one part further along each of the chains. Freeing a chain would wait for
// each part in turn, and a few evictions usually pass before a shard has its next one. The arena
// can be any of the file's.
func (p *Prefetcher) addNextParts(arena *slabs.Arena) {
	for i, off := range p.chains {
		p.chains[i] = 0
		if chunk, ok := arena.Peek(off); ok {
			p.chains[i] = chunk.NextPart()
			p.addChunkHeader(p.chains[i])
		}
	}
}
