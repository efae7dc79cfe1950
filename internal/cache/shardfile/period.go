package shardfile

import (
	"github.com/warmcached/warmcached/internal/cache/maxstale"
	"github.com/warmcached/warmcached/mmapstore"
)

// periodAt, in the control section, is the id of the last --max-stale period that the expiries of
// the shard's items include.
const periodAt = 16

// PendingPeriod returns the period that the expiries of a shard's items lack, if any. A reader
// without the lock must call it before it reads an expiry.
func PendingPeriod(file *mmapstore.File, s mmapstore.Staleness, id mmapstore.ShardID) maxstale.Period {
	return maxstale.ForShard(s, file.View(id.Header(mmapstore.ControlSection)).Uint32(periodAt))
}

// SetPeriodID must follow the change to the last item's expiry.
func (s *Shard) SetPeriodID(id uint32) { s.control.Commit32(periodAt, id) }
