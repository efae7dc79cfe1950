package recovery

import (
	"cmp"
	"math"
	"slices"

	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// removeObsolete removes expired and oversized items. An undamaged shard needs nothing more.
func (p *Pass) removeObsolete() {
	s := p.shard
	s.ClearExposed()
	if p.report.Expired+p.report.TooLarge == 0 {
		return
	}
	for i := range p.pages {
		if p.pages[i].class == slabs.ChainClass {
			continue // It has no items, and may have been released with one.
		}
		for it, v := range p.chunks(&p.pages[i]) {
			if *v == obsolete {
				s.Unlink(s.Hash(it), it)
			}
		}
	}
}

// rebuildShard first unlinks the items that must go, and only then rebuilds the index and
// the lists from the chunks. So if it is killed, the next pass reaches the same verdicts
// without the half-built index.
func (p *Pass) rebuildShard() {
	s := p.shard
	p.recoverOrder()
	for i := range p.pages {
		for it, v := range p.chunks(&p.pages[i]) {
			if (*v == obsolete || *v == discard) && it.Flags().Has(slabs.ItemLinked) {
				it.Unlink()
			}
		}
	}
	s.ClearExposed()
	p.repairChains()
	p.rebuildFreeLists()

	s.Queues.Clear()
	entries := 0
	if len(p.order) > 0 {
		entries = math.MaxInt // Keep every page: keys with like hashes need more than their count says.
	}
	s.Index.Clear(p.indexPages, entries)
	for _, it := range p.order {
		if p.index(it) {
			s.Queues.Push(it)
			continue
		}
		p.report.Items--
		p.report.Bytes -= int64(it.Size())
		p.report.Lost++
		it.Unlink()
		s.Arena.Free(it)
	}
	s.Sign()
}

// index adds an item to the index. It fails only if pages of the index were lost and the file has none free.
func (p *Pass) index(it slabs.Item) bool {
	index, file, h := p.shard.Index, p.shard.Arena.File(), p.shard.Hash(it)
	if index.Insert(h, it.Offset()) {
		return true
	}
	added := make([]mmapstore.PageID, index.Shortfall(math.MaxInt))
	for i := range added {
		var ok bool
		if added[i], ok = file.Take(); !ok {
			file.Return(added[:i]...)
			return false
		}
	}
	return len(added) > 0 && index.Expand(added) && index.Insert(h, it.Offset())
}

// recoverOrder lists the kept items, each queue's oldest first. It follows the old
// links from both ends for as long as they agree. Items that neither walk meets
// lie between the two, in the order of their last access.
func (p *Pass) recoverOrder() {
	p.order = p.order[:0]
	var newest []slabs.Item
	for class := range p.shard.Arena.Classes().Queued {
		for _, queue := range [...]lru.QueueID{lru.Small, lru.Main} {
			head, tail := p.shard.Queues.Queue(class, queue).List().Ends()
			p.order = p.follow(p.order, tail, slabs.Item.Prev, slabs.Item.Next)
			newest = p.follow(newest, head, slabs.Item.Next, slabs.Item.Prev)
		}
	}
	ordered := len(p.order)
	for i := range p.pages {
		for it, v := range p.chunks(&p.pages[i]) {
			if *v == keep {
				*v = queued
				p.order = append(p.order, it)
			}
		}
	}
	slices.SortFunc(p.order[ordered:], func(a, b slabs.Item) int {
		return cmp.Or(cmp.Compare(b.Idle(p.super.Clock), a.Idle(p.super.Clock)), cmp.Compare(a.CAS(), b.CAS()))
	})
	slices.Reverse(newest)
	p.order = append(p.order, newest...)
}

func (p *Pass) follow(dst []slabs.Item, off mmapstore.Offset, forward, back func(slabs.Item) mmapstore.Offset) []slabs.Item {
	var last mmapstore.Offset
	for range p.verdicts {
		it, ok := p.shard.Arena.Chunk(off)
		if !ok || back(it) != last || *p.verdictOf(it) == queued {
			break
		}
		if v := p.verdictOf(it); *v == keep {
			*v = queued
			dst = append(dst, it)
		}
		last, off = off, forward(it)
	}
	return dst
}

// repairChains points each part back at its item, or discards it if the item goes.
func (p *Pass) repairChains() {
	arena := p.shard.Arena
	for _, it := range p.chained {
		v := *p.verdictOf(it)
		stays := v == queued || arena.Pinned(it)
		for chain := arena.Chain(it); (stays || v == obsolete) && chain.Next(); {
			if stays {
				chain.Part().Claim(it.Offset())
			} else {
				*p.verdictOf(chain.Part()) = discard
			}
		}
	}
}

// rebuildFreeLists frees every chunk that is not in use, and releases the pages
// that are left with none.
func (p *Pass) rebuildFreeLists() {
	arena := p.shard.Arena
	for class := range arena.Classes().All {
		arena.FreeList(class).Clear()
		arena.SetPages(class, p.tally[class].pages)
	}
	for i := range p.pages {
		page, used := &p.pages[i], false
		for it, v := range p.chunks(page) {
			if arena.Pinned(it) && *v != queued {
				*v = inUse
			}
			used = used || *v == queued || *v == inUse
		}
		if !used {
			arena.Release(page.id, page.class)
			continue
		}
		for it, v := range p.chunks(page) {
			if *v != queued && *v != inUse {
				arena.FreeChunk(it.Offset(), page.class)
			}
		}
	}
}

func (p *Pass) storeExpiryHints() {
	arena := p.shard.Arena
	arena.Soonest = 0
	for _, page := range p.pages {
		if arena.ClassOf(page.id) == 0 {
			continue // Released.
		}
		if arena.File().ExpiryHint(page.id) != page.soonest {
			arena.File().SetExpiryHint(page.id, page.soonest)
		}
		arena.Soonest = arena.Soonest.Sooner(page.soonest)
	}
}
