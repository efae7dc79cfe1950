package cache

import (
	"github.com/warmcached/warmcached/internal/cpu"
	"github.com/warmcached/warmcached/lru"
	"github.com/warmcached/warmcached/slabs"
)

// GetOp is a retrieval. The zero value is a plain get.
type GetOp struct {
	Touch  bool // set the expiry
	Expiry Seconds

	NoValue   bool
	NoBump    bool // do not count as an access
	Uncounted bool // leave the hit and miss counters alone
	Compare   bool // leave the value out if the item's CAS value is CAS
	CAS       uint64

	// The right to recache goes to the first client that asks for it and finds
	// the item stale, or expiring before RecacheBefore, or has to create it.
	Claim         bool
	RecacheBefore Seconds
	RecacheFirst  bool // judge RecacheBefore by the expiry from before the touch

	Vivify       bool // create an empty item on a miss
	VivifyExpiry Seconds
	NewCAS       uint64 // of the created item; zero for the next
	BinaryKey    bool
}

// Get retrieves an item. The status is OK or NotFound.
func (w *Worker) Get(key Key, op *GetOp, out *Item) Status {
	status, done := NotFound, false
	if !op.Touch && !op.Vivify && op.RecacheBefore == 0 {
		status, done = w.getUnlocked(key, op, out)
	}
	if !done {
		status = w.run(key, func(s *shard) Status { return w.getLocked(s, key, op, out) })
	}
	hit, miss := GetHits, GetMisses
	if op.Touch {
		hit, miss = TouchHits, TouchMisses
	}
	switch {
	case op.Uncounted:
	case status == OK:
		w.count(out.Class, hit)
	default:
		w.count(0, miss)
	}
	if status != OK {
		return NotFound
	}
	return OK
}

// getUnlocked serves a read that changes nothing but a count of hits. What it reads
// can be torn, but every access is in bounds, and it keeps the result only if the
// shard's version shows that no change overlapped it.
func (w *Worker) getUnlocked(key Key, op *GetOp, out *Item) (status Status, done bool) {
	c := w.cache
	routes := c.routes.Load()
	s := routes.of(key.hash)
	version, standing := s.version.Load(), s.standing.Load()
	if version&1 != 0 || standing == unopened {
		return 0, false
	}
	it, found, sound := s.search(key, standing)
	flushed, policy, noticed := s.flushed(), c.Policy(), false
	status = NotFound
	if !sound {
		return 0, false
	}
	if found && !flushed {
		out.describe(it, w.time.now)
		noticed = !op.NoBump && policy.Notices(out.Flags, out.Idle)
		if out.Flags.Has(slabs.ItemChained|slabs.ItemStale) || out.Expiry.Reached(w.time.now) || noticed && policy == lru.Flat {
			return 0, false
		}
		if op.wantsValue(out.CAS) {
			w.value = append(w.value[:0], it.Inline()...)
			out.Value = w.value
		}
		status = OK
	}
	if cpu.LoadFence(); s.version.Load() != version || c.routes.Load() != routes {
		return 0, false
	}
	if noticed && !s.recordHit(it, version, w.time.now) {
		return 0, false
	}
	if out.Found = status == OK; found && flushed {
		w.count(0, GetFlushed)
	}
	return status, true
}

// recordHit counts a hit under S3-FIFO, unless the shard has changed since the given
// version. That is one store, which no reader and no kill can find half done, so it
// needs the lock but neither a new version nor the busy word.
func (s *shard) recordHit(it slabs.Item, version uint64, now Seconds) bool {
	s.mu.Lock()
	unchanged := s.version.Load() == version
	if unchanged {
		s.Queues.Hit(lru.S3FIFO, it, now)
	}
	s.mu.Unlock()
	return unchanged
}

func (op *GetOp) wantsValue(cas uint64) bool { return !op.NoValue && (!op.Compare || op.CAS != cas) }

func (w *Worker) getLocked(s *shard, key Key, op *GetOp, out *Item) Status {
	it, expired := w.find(s, key)
	if expired {
		w.count(0, GetExpired)
	}
	if out.Found = present(it); !out.Found {
		if !op.Vivify {
			return NotFound
		}
		draft := slabs.Draft{Key: key.Bytes, CAS: w.nextCAS(s, op.NewCAS), Expiry: op.VivifyExpiry, Flags: keyFlags(op.BinaryKey)}
		var status Status
		if it, status = w.put(s, key, &draft, slabs.Item{}, 0); status != OK {
			return status
		}
	}
	out.describe(it, w.time.now)
	if op.wantsValue(out.CAS) && !w.lend(s, it, out) {
		return NotFound
	}
	if op.Touch && out.Found {
		s.Arena.SetExpiry(it, op.Expiry)
		out.Expiry = op.Expiry
	}
	if out.Won = op.wins(out); out.Won {
		it.SetFlags(it.Flags() | slabs.ItemTokenSent)
	}
	if !op.NoBump {
		s.Queues.Hit(w.cache.Policy(), it, w.time.now)
	}
	return OK
}

func (op *GetOp) wins(item *Item) bool {
	expiry := item.Expiry
	if op.RecacheFirst {
		expiry = item.PriorExpiry
	}
	return op.Claim && !item.Flags.Has(slabs.ItemTokenSent) &&
		(!item.Found || item.Flags.Has(slabs.ItemStale) || expiry != 0 && expiry < op.RecacheBefore)
}

func keyFlags(binary bool) slabs.Flags {
	if binary {
		return slabs.ItemKeyBinary
	}
	return 0
}
