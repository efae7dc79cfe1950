package recovery

import (
	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/cache/shardfile"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// Options configure a pass.
type Options struct {
	// Wall is the time by the wall clock. If zero, it is when the file last ran.
	Wall mmapstore.Seconds
	// MaxValueLen, if not zero, has longer values dropped.
	MaxValueLen int

	// OnFault, if set, is called for each fault.
	OnFault func(Fault)
	// OnItem, if set, is called for each intact item before anything is changed: those
	// that are kept, and those that have expired.
	OnItem func(s *Shard, it slabs.Item, expired bool)
	// OnShard, if set, is called by [Check] and [Repair] after each shard.
	OnShard func(*Shard)
}

// verdict is what the pass will do with a chunk.
type verdict uint8

const (
	free     verdict = iota // on a free list, and should be
	keep                    // a live item
	queued                  // a live item that has its place in the rebuilt queues
	obsolete                // an intact item that has expired or is too large
	part                    // a part that no item has claimed yet
	inUse                   // a claimed part, or an unlinked item that is pinned
	discard                 // anything else
)

// slabPage is a page of the shard, and where its chunks' verdicts start.
type slabPage struct {
	id      mmapstore.PageID
	class   slabs.ClassID
	first   int
	soonest mmapstore.Seconds
}

// Pass runs the recovery pass on one shard after another. Its memory is in
// proportion to a shard, and is reused. The zero value is ready.
type Pass struct {
	Options
	salvage bool // the pages may be of mixed age: trust only the items

	shard       *shardfile.Shard
	super       mmapstore.Superblock
	interrupted bool // a kill would explain a disagreement
	rebuild     bool
	report      Report

	ids            []mmapstore.PageID
	stalePages     []mmapstore.PageID
	indexPages     []mmapstore.PageID
	pages          []slabPage
	pageNumber     map[mmapstore.PageID]int
	verdicts       []verdict
	tally          tally
	unindexed      []slabs.Item
	chained        []slabs.Item
	staleRefcounts []slabs.Item
	order          []slabs.Item
}

// Check runs the pass on a shard without changing the file.
func (p *Pass) Check(s *Shard) Report {
	p.begin(s)
	p.examine()
	return p.report
}

// Repair runs the pass on a shard, and leaves it sound. The superblock's clock
// must be up to date.
func (p *Pass) Repair(s *Shard) Report {
	p.begin(s)
	p.shard.BeginChange()
	p.dropFlushedPages()
	p.examine()
	for _, it := range p.staleRefcounts {
		s.Arena.ResetRefcount(it)
	}
	if p.rebuild {
		p.rebuildShard()
	} else {
		p.removeObsolete()
	}
	p.storeExpiryHints()
	p.shard.EndChange()
	return p.report
}

// begin resets the pass for a shard, and finds the pages that a flush has left in it.
func (p *Pass) begin(s *Shard) {
	file := s.Arena.File()
	p.shard, p.super, p.report = s.stored(), file.Superblock(), Report{}
	if p.Wall != 0 {
		p.super.Advance(p.Wall)
	}
	p.ids = file.PagesOf(p.ids[:0], s.Arena.Shard())
	p.stalePages = p.stalePages[:0]
	for _, id := range p.ids {
		if owner, _ := file.Owner(id); owner.Epoch != p.super.Epoch {
			p.stalePages = append(p.stalePages, id)
		}
	}
	flushed := len(p.stalePages) > 0
	p.interrupted = s.Busy() && !s.Arena.HasPins() && !s.Arena.Faulty() || flushed
	p.rebuild = flushed || p.salvage || s.Arena.Faulty()
	if flushed {
		p.report.Flushed = int64(s.Index.Len())
	}
}

// dropFlushedPages releases the pages of earlier epochs unread. While there are
// pins they are emptied of items instead, and the rest of the pass frees them.
func (p *Pass) dropFlushedPages() {
	arena := p.shard.Arena
	for _, id := range p.stalePages {
		class := arena.ClassOf(id)
		if class == 0 || !arena.HasPins() {
			arena.File().Release(id, arena.Shard())
			continue
		}
		for n := range arena.Classes().PerPage(class) {
			if it, _ := arena.Nth(id, class, n); it.Flags().Has(slabs.ItemLinked) {
				it.Unlink()
			}
		}
		arena.File().Restamp(id, p.super.Epoch)
	}
}

func (p *Pass) examine() {
	s := p.shard
	s.Arena.SetEpoch(p.super.Epoch)
	s.Arena.ClearFault()
	neverUsed := s.Blank() && len(p.ids) == 0 // A new shard gets its header with its first change.
	p.rebuild = p.rebuild || neverUsed
	if !s.Signed() && !neverUsed {
		p.fault(s.Arena.Shard().Header(mmapstore.ControlSection), BadShardHeader)
	}
	if !s.Index.Load() && !neverUsed {
		p.fault(s.Arena.Shard().Header(mmapstore.IndexSection), BadIndex)
	}
	// Counting first reads the index in order, and so loads it into the CPU cache for the scan.
	entries := 0
	for range s.Index.Entries(0, hash.Slices) {
		entries++
	}
	p.scanChunks()
	p.resolveUnindexed()
	p.claimParts()
	p.checkLists(entries)
	p.count()
}

// fault reports a fault. Every kind but a stale refcount causes a rebuild. What a flush
// left behind is not reported.
func (p *Pass) fault(off mmapstore.Offset, kind Kind) (damage bool) {
	p.rebuild = p.rebuild || kind != StaleRefcount
	if len(p.stalePages) > 0 && kind.leftByKill() {
		return false
	}
	damage = !p.interrupted || !kind.leftByKill()
	p.report.count(Fault{off, kind, damage}, p.OnFault)
	return damage
}

// drop reports a fault for which a linked item is discarded.
func (p *Pass) drop(it slabs.Item, kind Kind) verdict {
	if p.fault(it.Offset(), kind) {
		p.report.Lost++
	}
	return discard
}

// verdictOf returns the verdict of a chunk that the arena has validated. The arena
// can be misled by a damaged page table, into a chunk that the scan never saw.
func (p *Pass) verdictOf(it slabs.Item) *verdict {
	n, scanned := p.pageNumber[it.Offset().Page()]
	if !scanned || p.pages[n].class != it.Class() {
		return new(discard)
	}
	page := &p.pages[n]
	return &p.verdicts[page.first+p.shard.Arena.Classes().Index(page.class, int(it.Offset()%mmapstore.PageSize))]
}

// chunks yields the chunks of a page with their verdicts.
func (p *Pass) chunks(page *slabPage) func(func(slabs.Item, *verdict) bool) {
	return func(yield func(slabs.Item, *verdict) bool) {
		arena := p.shard.Arena
		for n := range arena.Classes().PerPage(page.class) {
			if it, _ := arena.Nth(page.id, page.class, n); !yield(it, &p.verdicts[page.first+n]) {
				return
			}
		}
	}
}

func (p *Pass) belongs(h hash.Hash) bool {
	return h.Shard(int(p.super.Shards)) == p.shard.Arena.Shard()
}
