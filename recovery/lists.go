package recovery

import (
	"cmp"

	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// tally is what the scan found of each class.
type tally [slabs.ChainClass + 1]struct {
	pages, free int
	queues      [2]queueTally
}

type queueTally struct {
	items           int
	footprint, size int64
}

func (t *tally) addItem(arena *slabs.Arena, it slabs.Item) {
	q := &t[it.QueueClass()].queues[lru.QueueOf(it.Flags())]
	q.items++
	q.footprint += int64(arena.Footprint(it))
	q.size += int64(it.Size())
}

// checkLists compares the lists, the index and the counters with the tally. A list is right
// if all its members belong on it, and it has as many as the scan found.
func (p *Pass) checkLists(entries int) {
	s, items := p.shard, 0
	id := s.Arena.Shard()
	for class := range s.Arena.Classes().Queued {
		found := &p.tally[class]
		isFree := func(it slabs.Item) bool { return it.Flags() == slabs.ItemSlabbed && it.Class() == class }
		off, ok := p.checkList(s.Arena.FreeList(class), found.free, isFree)
		if class != slabs.FlashClass && (!ok || s.Arena.Pages(class) != found.pages) {
			p.fault(cmp.Or(off, id.Header(mmapstore.FreeListSection)), BadFreeList)
		}
		for _, queue := range [...]lru.QueueID{lru.Small, lru.Main} {
			want, q := found.queues[queue], s.Queues.Queue(class, queue)
			off, ok := p.checkList(q.List(), want.items, func(it slabs.Item) bool {
				return it.Flags().Has(slabs.ItemLinked) && it.QueueClass() == class && lru.QueueOf(it.Flags()) == queue
			})
			if !ok || q.Footprint() != want.footprint || q.Size() != want.size {
				p.fault(cmp.Or(off, id.Header(mmapstore.QueueSection)), BadQueue)
			}
			items += want.items
		}
	}
	if entries != items || s.Index.Len() != items || len(s.Index.Pages()) != len(p.indexPages) {
		p.fault(id.Header(mmapstore.IndexSection), BadIndex)
	}
}

// checkList walks a list that should have n members. If it is wrong, it returns
// the last chunk that was right, or zero.
func (p *Pass) checkList(list slabs.List, n int, qualifies func(slabs.Item) bool) (last mmapstore.Offset, ok bool) {
	next, tail := list.Ends()
	for range n {
		it, ok := p.shard.Arena.Chunk(next)
		if !ok || it.Prev() != last || !qualifies(it) {
			return last, false
		}
		last, next = next, it.Next()
	}
	return 0, next == 0 && last == tail && list.Len() == n
}
