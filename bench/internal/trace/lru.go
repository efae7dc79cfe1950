package trace

import (
	"container/list"

	"github.com/warmcached/warmcached/bench/internal/wire"
)

// itemOverhead is what the ideal cache pays for an item's key, header and index entry.
const itemOverhead = wire.KeyBytes + 48

// IdealLRU replays a trace on one strict LRU list that has no size classes. Its items fill
// fifteen sixteenths of cacheBytes, which is about what rounding leaves a real server.
func IdealLRU(t Trace, cacheBytes int) *Replay {
	var (
		order list.List // of wire.ID, the most recent first
		batch wire.Batch
	)
	items, free := map[wire.ID]*list.Element{}, cacheBytes/16*15
	remove := func(id wire.ID) (found bool) {
		element, found := items[id]
		if found {
			order.Remove(element)
			delete(items, id)
			free += t.Size(id) + itemOverhead
		}
		return found
	}
	r := NewReplay(t)
	for r.Next(&batch); len(batch.Ops) > 0; r.Next(&batch) {
		for i := range batch.Ops {
			op := &batch.Ops[i]
			op.Missed = !remove(op.ID) && !op.Set
			if op.Missed || op.Delete {
				continue
			}
			items[op.ID] = order.PushFront(op.ID)
			for free -= t.Size(op.ID) + itemOverhead; free < 0; {
				remove(order.Back().Value.(wire.ID))
			}
		}
		r.Observe(&batch)
		batch.Reset()
	}
	return r
}
