// Package lru keeps a shard's items in order. Each class has a small and a main
// queue, linked through the items' headers: a new item joins the small one, and moves
// to the main one if it is read twice.
//
// It is for tools that read a cache file: [NewQueues] attaches to a shard, and
// [Queue.Cursor] or [ColdestFirst] walks its items.
//
// The server chooses its victims across all classes and shards, which is beyond one
// shard's queues. The methods here that choose within a shard, by each queue's share
// of the traffic, are deprecated.
//
// All of this state is in the file. The shard's lock guards it.
package lru

import (
	"github.com/warmcached/warmcached/internal/sys/cpu"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

// QueueID names one of a class's two queues.
type QueueID uint8

// The two queues.
const (
	Small QueueID = iota
	Main

	queuesPerClass = 2
)

// QueueOf returns the queue that an item's flags put it in.
func QueueOf(flags slabs.Flags) QueueID {
	if flags.Has(slabs.ItemMain) {
		return Main
	}
	return Small
}

// Segment is the former name of [QueueID].
//
// Deprecated: use [QueueID].
type Segment = QueueID

// SegmentOf is the former name of [QueueOf].
//
// Deprecated: use [QueueOf].
func SegmentOf(flags slabs.Flags) QueueID { return QueueOf(flags) }

// A queue's record in the shard's header: a list, then these.
const (
	shareAt         = slabs.ListSize // in units of shareUnit
	footprintAt     = 24
	sizeAt          = 32
	queueRecordSize = 40

	shareUnit = 8

	classCount = int(slabs.ChainClass) + 1

	_ = uint(int(mmapstore.SectionsEnd-mmapstore.QueueSection) - classCount*queuesPerClass*queueRecordSize)
)

// Queue is one of a class's two queues.
type Queue struct {
	arena *slabs.Arena
	view  mmapstore.View
	at    int
}

// List returns the queue's items, newest at the head.
func (q Queue) List() slabs.List { return q.arena.List(q.view, q.at) }

// Footprint returns the bytes of the chunks that the queue's items take up.
func (q Queue) Footprint() int64 { return int64(q.view.Uint64(q.at + footprintAt)) }

// Size returns the bytes of the queue's items themselves.
func (q Queue) Size() int64 { return int64(q.view.Uint64(q.at + sizeAt)) }

func (q Queue) share() int64 { return int64(q.view.Uint32(q.at+shareAt)) * shareUnit }

func (q Queue) setShare(bytes int64) {
	q.view.Put32(q.at+shareAt, uint32(min(max(bytes, 0)/shareUnit, 1<<32-1)))
}

func (q Queue) add(footprint, size int) {
	q.view.Put64(q.at+footprintAt, uint64(q.Footprint()+int64(footprint)))
	q.view.Put64(q.at+sizeAt, uint64(q.Size()+int64(size)))
}

// Queues is all the queues of one shard.
type Queues struct {
	arena  *slabs.Arena
	header mmapstore.View
	plan   plan
	pushed int64 // last, so that it shares no cache line with what is only read
}

// NewQueues attaches to the queues of the arena's shard.
func NewQueues(arena *slabs.Arena) *Queues {
	return &Queues{arena: arena, header: arena.File().View(arena.Shard().Header(mmapstore.QueueSection))}
}

// Queue returns one of the queues.
func (qs *Queues) Queue(class slabs.ClassID, queue QueueID) Queue {
	return Queue{qs.arena, qs.header, recordAt(class, queue)}
}

func recordAt(class slabs.ClassID, queue QueueID) int {
	return (int(class)*queuesPerClass + int(queue)) * queueRecordSize
}

func (qs *Queues) of(it slabs.Item) Queue { return qs.Queue(it.QueueClass(), QueueOf(it.Flags())) }

// Pushed returns the bytes that have entered or gone round a queue since the
// queues were attached: the shard's demand for memory.
//
// Deprecated: the server chooses victims by their age in the whole cache.
func (qs *Queues) Pushed() int64 { return qs.pushed }

// Prefetch starts taking the part of the queues that is not in the file for a change.
func (qs *Queues) Prefetch() { cpu.PrefetchCountToWrite(&qs.pushed) }

// QueueRecord returns where a queue is, for prefetching.
func QueueRecord(class slabs.ClassID, queue QueueID) mmapstore.Section {
	return mmapstore.QueueSection + mmapstore.Section(recordAt(class, queue))
}

// Push adds a linked item at the head of the queue that its flags name.
func (qs *Queues) Push(it slabs.Item) {
	q := qs.of(it)
	q.List().Push(it)
	qs.joined(q, it)
}

// Append is Push, at the tail.
func (qs *Queues) Append(it slabs.Item) {
	q := qs.of(it)
	q.List().Append(it)
	qs.joined(q, it)
}

func (qs *Queues) joined(q Queue, it slabs.Item) {
	footprint := qs.arena.Footprint(it)
	q.add(footprint, it.Size())
	q.setShare(q.share() + int64(footprint))
	qs.pushed += int64(footprint)
}

// Remove takes out an item that is deleted, replaced or expired. Its part of the
// queue's share goes with it.
func (qs *Queues) Remove(it slabs.Item) {
	q := qs.of(it)
	if held := q.Footprint(); held > 0 {
		q.setShare(q.share() - q.share()*int64(qs.arena.Footprint(it))/held)
	}
	qs.Pop(it)
}

// Pop takes out an item that has had its turn. The queue's share stays.
func (qs *Queues) Pop(it slabs.Item) {
	q := qs.of(it)
	q.List().Remove(it)
	q.add(-qs.arena.Footprint(it), -it.Size())
}

// Replace puts the duplicate of an item in its place.
func (qs *Queues) Replace(original, duplicate slabs.Item) {
	qs.of(original).List().Replace(original, duplicate)
}

// Clear forgets every item, so that the queues can be rebuilt with Push.
func (qs *Queues) Clear() {
	qs.header.Zero(0, classCount*queuesPerClass*queueRecordSize)
	qs.plan.valid = false
}
