package eviction

import (
	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/slabs"
)

// An item that version 0.1.0 stored can fill its chunk, and so never gets a stamp. If it
// always seemed the oldest it would spend all its hits at once. Such items take their age
// from their main queue instead: from when that last finished going round.
type laps [slabs.ChainClass + 1]lap

type lap struct {
	left     int // items still to leave the tail; zero between two laps
	ended    uint32
	hasEnded bool
}

func (l *lap) age(now uint32) uint32 {
	if !l.hasEnded {
		return maxAge
	}
	return now - l.ended
}

// beginLap follows the return of an item without a stamp to the head of its main queue.
func (o *Order) beginLap(class slabs.ClassID) {
	if o.laps == nil {
		o.laps = new(laps)
	}
	if l := &o.laps[class]; l.left == 0 {
		l.left = max(o.shard.Queues.Queue(class, lru.Main).List().Len(), 1)
	}
}

// leaves counts an item off the tail of its queue.
func (o *Order) leaves(it slabs.Item) {
	if o.laps == nil || lru.QueueOf(it.Flags()) != lru.Main {
		return
	}
	l := &o.laps[it.QueueClass()]
	l.left = min(l.left, o.shard.Queues.Queue(it.QueueClass(), lru.Main).List().Len()) // Some may have been deleted.
	if l.left == 1 {
		l.ended, l.hasEnded = o.policy.now(lru.Main), true
	}
	l.left = max(l.left-1, 0)
}
