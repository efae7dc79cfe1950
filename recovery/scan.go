package recovery

import (
	"bytes"
	"slices"

	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// scanChunks gives every chunk of the shard a verdict, from the chunk's own bytes.
func (p *Pass) scanChunks() {
	arena := p.shard.Arena
	p.indexPages, p.pages, p.verdicts = p.indexPages[:0], p.pages[:0], p.verdicts[:0]
	p.unindexed, p.chained, p.staleRefcounts = p.unindexed[:0], p.chained[:0], p.staleRefcounts[:0]
	p.tally = tally{}
	clear(p.pageNumber)
	if p.pageNumber == nil {
		p.pageNumber = make(map[mmapstore.PageID]int)
	}
	p.ids = arena.File().PagesOf(p.ids[:0], arena.Shard())
	slices.Sort(p.ids)
	for _, id := range p.ids {
		owner, _ := arena.File().Owner(id)
		if class := arena.ClassOf(id); class != 0 {
			p.scanPage(id, class)
		} else if owner == arena.Owner(mmapstore.IndexPage) {
			p.indexPages = append(p.indexPages, id)
		}
	}
}

func (p *Pass) scanPage(id mmapstore.PageID, class slabs.ClassID) {
	arena := p.shard.Arena
	p.pageNumber[id] = len(p.pages)
	p.pages = append(p.pages, slabPage{id: id, class: class, first: len(p.verdicts)})
	p.tally[class].pages++
	for n := range arena.Classes().PerPage(class) {
		p.verdicts = append(p.verdicts, p.classify(arena.Nth(id, class, n)))
	}
}

func (p *Pass) classify(it slabs.Item, fits bool) verdict {
	flags := it.Flags()
	linked, slabbed := flags.Has(slabs.ItemLinked), flags.Has(slabs.ItemSlabbed)
	switch {
	case linked && slabbed:
		return p.drop(it, BothFlags)
	case linked && (!fits || flags.Has(slabs.ItemPart) && !it.OnFlash() || it.Class() == slabs.ChainClass):
		return p.drop(it, BadHeader)
	case linked:
		return p.classifyLinked(it)
	case p.shard.Arena.Pinned(it):
		p.chained = append(p.chained, it)
		return inUse
	case !fits || slabbed && (flags != slabs.ItemSlabbed || it.Class() == slabs.ChainClass):
		p.fault(it.Offset(), BadHeader)
	case slabbed && it.Refcount() != 0:
		p.fault(it.Offset(), SlabbedRefcount)
	case slabbed:
		p.tally[it.Class()].free++
		return free
	case flags == slabs.ItemPart:
		return part
	default:
		p.fault(it.Offset(), Unlinked)
	}
	return discard
}

func (p *Pass) classifyLinked(it slabs.Item) verdict {
	s := p.shard
	if it.Flags().Has(slabs.ItemChained) {
		p.chained = append(p.chained, it)
	}
	if !s.Arena.Intact(it) {
		return p.drop(it, BadChecksum)
	}
	if s.Arena.StaleRefcount(it) {
		p.fault(it.Offset(), StaleRefcount)
		p.staleRefcounts = append(p.staleRefcounts, it)
	}
	h := s.Hash(it)
	if !p.belongs(h) {
		return p.drop(it, WrongShard)
	}
	if p.salvage || !s.Index.Has(h, it.Offset()) {
		p.unindexed = append(p.unindexed, it)
	}
	p.tally.addItem(s.Arena, it)
	if it.Expiry().Reached(p.super.Clock) || p.MaxValueLen != 0 && it.ValueLen() > p.MaxValueLen {
		return obsolete
	}
	return keep
}

// resolveUnindexed keeps or drops each intact item that the index lacks. Of several items
// with one key, it keeps the one in the index, or else the one with the highest CAS value.
func (p *Pass) resolveUnindexed() {
	if len(p.unindexed) == 0 {
		return
	}
	exposed := p.shard.Exposed() && !p.salvage
	kept := make(map[string]slabs.Item)
	for _, it := range p.unindexed {
		other, duplicate := kept[string(it.Key())]
		switch {
		case !p.salvage && p.hasIndexedDuplicate(it):
			*p.verdictOf(it) = p.drop(it, Duplicate)
		case exposed && !p.wasIndexed(it):
			*p.verdictOf(it) = p.drop(it, Unindexed)
		case duplicate && other.CAS() >= it.CAS():
			*p.verdictOf(it) = p.drop(it, Duplicate)
		case duplicate:
			*p.verdictOf(other) = p.drop(other, Duplicate)
			kept[string(it.Key())] = it
		default:
			kept[string(it.Key())] = it
			if len(p.shard.Index.Pages()) > 0 && !p.salvage { // A lost index is one fault, not one for each item.
				p.fault(it.Offset(), Unindexed)
			}
		}
	}
	p.rebuild = true
}

// wasIndexed reports whether the item has an index entry, and only the index's directory is
// lost. No shard serves without a directory, so no client was told that the item is gone.
func (p *Pass) wasIndexed(it slabs.Item) bool {
	index := p.shard.Index
	return len(index.Pages()) == 0 && index.HasIn(p.indexPages, p.shard.Hash(it), it.Offset())
}

// hasIndexedDuplicate reports whether the index has an intact item with the same key.
func (p *Pass) hasIndexedDuplicate(it slabs.Item) bool {
	probe, ok := p.shard.Index.Probe(p.shard.Hash(it))
	if !ok {
		return false
	}
	for c := probe.Candidates(); c != 0; c = c.Rest() {
		other, ok := p.shard.Arena.Chunk(probe.Offset(c))
		if ok && other != it && bytes.Equal(other.Key(), it.Key()) {
			if v := *p.verdictOf(other); v == keep || v == obsolete {
				return true
			}
		}
	}
	return false
}

// claimParts marks the parts of the chains that stay. The others are orphans.
func (p *Pass) claimParts() {
	arena := p.shard.Arena
	for _, it := range p.chained {
		v := p.verdictOf(it)
		if *v == discard && !arena.Pinned(it) {
			continue
		}
		for chain := arena.Chain(it); chain.Next(); {
			if *p.verdictOf(chain.Part()) != part {
				*v = p.drop(it, SharedChain)
				break
			}
		}
		for chain := arena.Chain(it); (*v != discard || arena.Pinned(it)) && chain.Next(); {
			*p.verdictOf(chain.Part()) = inUse
			if chain.Part().Prev() != it.Offset() {
				p.fault(chain.Part().Offset(), OrphanedPart)
			}
		}
	}
}

// count totals the items that stay, passes them to OnItem, and reports orphaned parts.
func (p *Pass) count() {
	for i := range p.pages {
		page := &p.pages[i]
		for it, v := range p.chunks(page) {
			expired := it.Expiry().Reached(p.super.Clock)
			switch {
			case *v == keep:
				p.report.Items++
				p.report.Bytes += int64(it.Size())
				page.soonest = page.soonest.Sooner(it.Expiry())
			case *v == obsolete && expired:
				p.report.Expired++
			case *v == obsolete:
				p.report.TooLarge++
			case *v == part:
				p.fault(it.Offset(), OrphanedPart)
				*v = discard
			}
			if p.OnItem != nil && (*v == keep || *v == obsolete && expired) {
				p.callOnItem(it.Offset(), expired)
			}
		}
	}
}

// callOnItem validates the header again: in a file that is checked while in use, the
// chunk may hold anything by now, and its lengths may lead out of the file.
func (p *Pass) callOnItem(off mmapstore.Offset, expired bool) {
	if it, ok := p.shard.Arena.Chunk(off); ok {
		p.OnItem((*Shard)(p.shard), it, expired)
	}
}
