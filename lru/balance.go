package lru

import (
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

const (
	// smallPart is the part of a full shard that the small queues get.
	smallPart = 0.1
	// mainGrowth lets the main queues grow while they are under their part.
	mainGrowth = 1.25
	// planLife is how many bytes are pushed before the shares are scaled again.
	planLife = mmapstore.PageSize
)

// plan is what the shares last said about the classes. It is derived from the
// file, and not stored in it.
type plan struct {
	valid  bool
	policy Policy
	made   int64             // the value of Queues.pushed
	excess [classCount]int32 // bytes held less the shares
	donor  slabs.ClassID     // the class with items that has the most excess
	slack  bool              // some class has a page's worth of free chunks
}

// refresh scales the shares of the small queues, and those of the main ones, to add up
// to their part of the shard. Each push adds to a share and each refresh scales it down,
// so a share is a moving average of the queue's traffic.
func (qs *Queues) refresh(p Policy) {
	if qs.plan.valid && qs.plan.policy == p && qs.pushed-qs.plan.made < planLife {
		return
	}
	var held, shares [queuesPerClass]float64
	for class := range qs.arena.Classes().All {
		for queue := range QueueID(queuesPerClass) {
			q := qs.Queue(class, queue)
			held[queue] += float64(q.Footprint())
			shares[queue] += float64(q.share())
		}
	}
	total := held[Small] + held[Main]
	mainPart := min(total*(1-smallPart), held[Main]*mainGrowth)
	if p == Flat {
		mainPart = total
	}
	scale := [queuesPerClass]float64{(total - mainPart) / max(shares[Small], 1), mainPart / max(shares[Main], 1)}

	qs.plan = plan{valid: true, policy: p, made: qs.pushed}
	for class := range qs.arena.Classes().All {
		excess := qs.rescale(class, scale)
		qs.plan.excess[class] = int32(min(max(excess, -1<<30), 1<<30))
		qs.plan.slack = qs.plan.slack || qs.arena.SparePages(class) > 0
		if qs.Len(class) > 0 && (qs.plan.donor == 0 || qs.plan.excess[class] > qs.plan.excess[qs.plan.donor]) {
			qs.plan.donor = class
		}
	}
}

// rescale returns the class's excess. Free chunks count in proportion: a class
// whose few items are fresh keeps its page, and one whose few are stale does not.
func (qs *Queues) rescale(class slabs.ClassID, scale [queuesPerClass]float64) (excess int64) {
	var footprint int64
	for queue := range QueueID(queuesPerClass) {
		q := qs.Queue(class, queue)
		if share := q.share(); share != 0 {
			q.setShare(int64(float64(share) * scale[queue]))
		}
		footprint, excess = footprint+q.Footprint(), excess+q.Footprint()-q.share()
	}
	if excess <= 0 || footprint <= 0 {
		return excess
	}
	return excess + int64(qs.arena.FreeList(class).Len()*qs.arena.Classes().Size(class))*excess/footprint
}

// Len returns the number of items on a class's queues.
func (qs *Queues) Len(class slabs.ClassID) int {
	return qs.Queue(class, Small).List().Len() + qs.Queue(class, Main).List().Len()
}

// Donor returns the class that should give up memory next, or zero if the shard
// has no items.
//
// Deprecated: the server chooses victims by their age in the whole cache.
func (qs *Queues) Donor(p Policy) slabs.ClassID {
	qs.refresh(p)
	if qs.Len(qs.plan.donor) == 0 {
		qs.plan.valid = false
		qs.refresh(p)
	}
	return qs.plan.donor
}

// Starved reports whether a class should get a page rather than evict its own
// items: whether one can be had for nothing, or the class and the donor are more
// than margin bytes apart. A move brings those two pages closer, so a margin
// above one page is stable.
//
// Deprecated: the server chooses victims by their age in the whole cache.
func (qs *Queues) Starved(p Policy, class slabs.ClassID, margin int) bool {
	donor := qs.Donor(p)
	return qs.plan.slack || donor != class && int(qs.plan.excess[donor])-int(qs.plan.excess[class]) > margin
}

// Slack reports whether some class has a page's worth of free chunks.
//
// Deprecated: the server chooses victims by their age in the whole cache.
func (qs *Queues) Slack(p Policy) bool {
	qs.refresh(p)
	return qs.plan.slack
}

// Replan has the next question answered from fresh figures. Call it when a page
// has changed hands.
//
// Deprecated: the server chooses victims by their age in the whole cache.
func (qs *Queues) Replan() { qs.plan.valid = false }
