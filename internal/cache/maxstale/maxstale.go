// Package maxstale has the rules of --max-stale, as pure functions.
//
// A start begins a period, and each item that it inherits expires at a moment in that period,
// chosen by its hash. The start only stores the period. Whatever holds items (a shard, or a save)
// has the id of the last period that their expiries include, and whoever reads an item from there
// applies the later periods. No new expiry may be stored there until all its items have them.
//
// Applying a period twice changes nothing, so a kill in the middle does no harm.
package maxstale

import (
	"math"
	"math/rand/v2"
	"time"

	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/mmapstore"
)

// Period is a stretch of cache time over which inherited items expire. The zero value is none.
type Period = mmapstore.StalePeriod

// Expiry returns an item's expiry under a period: its own, if that is sooner.
func Expiry(p Period, h hash.Hash, own mmapstore.Seconds) mmapstore.Seconds {
	if p.Until <= p.From {
		return own.Sooner(p.Until)
	}
	// The hash is mixed again, so that the items of one index page do not all expire together.
	fraction := uint64(h) * 0x9e3779b97f4a7c15 >> 32
	return own.Sooner(p.From + 1 + mmapstore.Seconds(fraction*uint64(p.Until-p.From)>>32))
}

// Merge returns a period under which no item expires later than under either of two.
func Merge(a, b Period) Period {
	return Period{From: a.From.Sooner(b.From), Until: a.Until.Sooner(b.Until)}
}

// Begin adds a period that lasts for the whole seconds of limit.
func Begin(s mmapstore.Staleness, now mmapstore.Seconds, limit time.Duration) mmapstore.Staleness {
	p := Period{From: now, Until: mmapstore.Seconds(min(int64(now)+int64(limit/time.Second), math.MaxUint32))}
	// The id is no count, since an older release clears the superblock's but not the shards'.
	return mmapstore.Staleness{ID: max(rand.Uint32(), 1), PreviousID: s.ID, Latest: p, Pending: Merge(s.Pending, p)}
}

// After returns the periods that have begun after the one with the given id, merged.
func After(s mmapstore.Staleness, id uint32) Period {
	switch id {
	case s.ID:
		return Period{}
	case s.PreviousID:
		return s.Latest
	}
	return Merge(s.Pending, s.Latest)
}

// ForShard is After for the id in a shard's header, which counts only while a period is pending.
func ForShard(s mmapstore.Staleness, id uint32) Period {
	if s.Pending == (Period{}) {
		return Period{}
	}
	return After(s, id)
}
