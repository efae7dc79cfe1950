package tier

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/warmcached/warmcached/internal/cache/eviction"
	"github.com/warmcached/warmcached/internal/cache/room"
	"github.com/warmcached/warmcached/internal/cache/shard"
	"github.com/warmcached/warmcached/internal/disk/flash"
	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/mmapstore"
	"github.com/warmcached/warmcached/slabs"
)

const (
	// shardsPerBatch is how many shards the oldest values are chosen from.
	shardsPerBatch = 32
	// Bounds on the work under one hold of a shard's lock.
	bytesPerHold = 256 << 10
	itemsPerHold = 1024
	// longestValue bounds the buffers for one value.
	longestValue = 128 << 20
)

// mover writes values out, in the order in which they would be evicted. It is for one goroutine.
type mover struct {
	linker
	wake   chan struct{}
	cursor int // the shard that was last looked at
	queues []queue
}

// queue is one of a shard's queues, with the score of its oldest item.
type queue struct {
	shard *shard.Shard
	class slabs.ClassID
	id    lru.QueueID
	score eviction.Score
}

func (m *mover) run(ctx context.Context) {
	t := m.tier
	defer t.throttle.disableBackpressure()
	for ctx.Err() == nil {
		began, short := time.Now(), m.shortOfMemory()
		switch {
		case m.step(ctx, short):
		case short && m.shortOfMemory(): // Nothing can move. Pause, or every store would wake the mover.
			t.throttle.disableBackpressure()
			pause := 5*time.Millisecond + 10*min(time.Since(began), 10*time.Millisecond)
			_ = sleep(ctx, pause, nil) && sleep(ctx, t.Settings().MaxSleep, m.wake)
		default:
			t.throttle.enableBackpressure()
			sleep(ctx, max(t.Settings().MaxSleep, time.Millisecond), m.wake)
		}
	}
}

func (m *mover) shortOfMemory() bool { return m.tier.Pool.Free() < m.tier.freeTarget() }

// step moves one batch if any is due, and reports whether it made progress. If it makes
// none though memory was short when it began, then nothing can move.
func (m *mover) step(ctx context.Context, short bool) bool {
	t := m.tier
	m.prepare()
	if !short && t.Settings().ItemAge == NoItemAge || m.capacity() == 0 {
		return false
	}
	defer m.batch.Reset()
	progress := false
	m.took = 0
	for seen := 0; seen < len(t.Shards.All()) && m.batch.Len() == 0 && !progress; seen += shardsPerBatch {
		m.thread.Do(func() {
			m.listQueues()
			progress = m.collect(short)
		})
	}
	if m.batch.Len() > 0 {
		progress = m.write(ctx)
	}
	m.thread.Do(m.freePages)
	if progress {
		t.throttle.recordWrite(m.batch.Size(), m.took)
	}
	return progress
}

// capacity returns the bytes of the flash files that take writes now.
func (m *mover) capacity() int64 {
	store := m.tier.Store()
	return int64(store.Usage().Writable) * store.SegmentLen()
}

func (m *mover) write(ctx context.Context) bool {
	t := m.tier
	_, err := m.flush(rescueSlots, m.sameValue)
	if errors.Is(err, flash.ErrFull) {
		t.reclaimer.step(ctx, int64(m.batch.Size()))
		_, err = m.flush(rescueSlots, m.sameValue)
	}
	if t.reclaimer.due() {
		notify(t.reclaimer.wake)
	}
	return err == nil // The store logs a disk that fails.
}

// collect fills the batch from the listed queues: with their oldest values if memory is
// short, and else with their idle ones. It reports whether the list is out of date.
func (m *mover) collect(short bool) (changed bool) {
	t, settings := m.tier, m.tier.Settings()
	limit := int(min(int64(settings.WriteBuffer), int64(t.freeTarget())*mmapstore.PageSize/4, m.capacity()/64))
	for _, q := range m.queues {
		w := walk{queue: q, limit: min(limit, m.batch.Size()+bytesPerHold), minIdle: settings.ItemAge}
		if short {
			w.minScore, w.minIdle, w.secondChance = m.queues[0].score*3/4, 0, true
		}
		if m.batch.Size() >= limit || q.score < w.minScore {
			break
		}
		q.shard.Visit(m.thread, func() { changed = m.collectFrom(w) || changed })
	}
	return changed
}

// listQueues lists the next shards' queues of values that can go to flash, highest eviction score first.
func (m *mover) listQueues() {
	t := m.tier
	shards, first := t.Shards.All(), t.firstClass()
	m.queues = m.queues[:0]
	for range min(len(shards), shardsPerBatch) {
		m.cursor = (m.cursor + 1) % len(shards)
		s := shards[m.cursor]
		s.Visit(m.thread, func() {
			for class := range t.Shards.Classes.All {
				for _, id := range [...]lru.QueueID{lru.Small, lru.Main} {
					cursor := s.Queues.Queue(class, id).Cursor()
					if it, ok := cursor.Next(); ok && class >= first {
						m.queues = append(m.queues, queue{s, class, id, s.Order.ScoreOf(it)})
					}
				}
			}
		})
	}
	slices.SortStableFunc(m.queues, func(a, b queue) int { return cmp.Compare(b.score, a.score) })
}

// walk says which items to take from a queue.
type walk struct {
	queue
	limit        int // on the size of the batch
	minScore     eviction.Score
	minIdle      uint32
	secondChance bool // an item that has been read is requeued, and stays in memory
}

func (m *mover) collectFrom(w walk) (changed bool) {
	t, s, now := m.tier, w.shard, m.thread.Time.Now
	longest, smallest := int(min(m.capacity()/4, longestValue)), t.Settings().ItemSize
	cursor := s.Queues.Queue(w.class, w.id).Cursor()
	for i := 0; i < itemsPerHold && m.batch.Size() < w.limit; i++ {
		it, ok := cursor.Next()
		if s.Arena.Faulty() {
			break
		}
		if !ok || s.Order.ScoreOf(it) < w.minScore {
			return changed || i == 0 // Another thread has taken the item that was listed.
		}
		switch {
		case it.Expiry().Reached(now):
			s.Expire(m.thread, s.Hash(it), it)
			changed = true
		case it.Idle(now) < w.minIdle:
		case w.secondChance && s.Order.Earned(it):
			s.Spare(m.thread, it)
			changed = true
		case it.ValueLen() > longest || w.class == slabs.ChainClass && it.Size() < smallest: // Left to eviction.
		case !s.Servable(it, now):
			s.Arena.Fault()
		default:
			if m.pieces, ok = s.Arena.Value(m.pieces[:0], it); ok {
				m.batch.Add(it.Key(), m.pieces...)
			}
		}
	}
	return changed
}

// freePages turns the chunks that the last batch has freed into pages for any shard.
func (m *mover) freePages() {
	done := map[*shard.Shard]bool{}
	for _, q := range m.queues {
		if s := q.shard; !done[s] {
			done[s] = true
			s.Visit(m.thread, func() { compact(m.thread, s) })
		}
	}
}

func compact(thread *shard.Thread, s *shard.Shard) {
	for more := true; more; {
		more = s.Slack && room.Compact(thread, s, 1)
	}
}

// dropStubsForever is for a run without flash. The stubs stay for as long as their memory
// is not needed, in case the flag was only forgotten.
func (m *mover) dropStubsForever(ctx context.Context) {
	t := m.tier
	m.prepare()
	for empty := 0; empty < len(t.Shards.All()) && ctx.Err() == nil; {
		if t.Pool.Free() > int(t.Shards.File.Pages())/64 {
			sleep(ctx, 100*time.Millisecond, nil)
			continue
		}
		shards := t.Shards.All()
		m.cursor, empty = (m.cursor+1)%len(shards), empty+1
		m.thread.Do(func() {
			shards[m.cursor].Visit(m.thread, func() {
				if m.dropStubs(shards[m.cursor]) {
					empty = 0
				}
			})
		})
	}
}

func (m *mover) dropStubs(s *shard.Shard) (dropped bool) {
	for range itemsPerHold {
		stub, ok := s.OldestOnFlash()
		if !ok {
			break
		}
		m.tier.evict(m.thread, s, stub)
		dropped = true
	}
	compact(m.thread, s)
	return dropped
}
