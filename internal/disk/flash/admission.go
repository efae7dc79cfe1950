package flash

import (
	"sync/atomic"

	"github.com/warmcached/warmcached/internal/disk"
)

// A read past the page cache takes half the CPU time of one that fills it, since the disk does
// the copying. And one long value would push out hundreds of short ones.
const (
	selectiveFrom = 64 << 10  // from this length, a record enters the page cache only if it is read often
	directFrom    = 256 << 10 // from this length, it never does
)

// admission decides which reads go through the page cache. It is safe for concurrent use.
type admission struct {
	// missed has the positions of long records that the page cache has lately lacked. A new one
	// overwrites an older one.
	missed [1 << missedBits]atomic.Int64
}

const missedBits = 10

// bypasses reports whether a record is to be read past the page cache.
func (a *admission) bypasses(s *Store, ref Ref) bool {
	if ref.Len() < selectiveFrom || ref.Len() >= directFrom {
		return ref.Len() >= directFrom
	}
	middle := ref.Position + int64(ref.Len())/2 // Its ends share pages with its neighbours.
	place, ok := s.slots.segment(middle / s.segmentLen)
	if !ok {
		return false
	}
	file, ok := place.device.handle().Load().cached.(disk.CacheReader)
	if !ok || file.MayBeCached(place.offset()+middle%s.segmentLen) {
		return false
	}
	const spread = 0x9e3779b97f4a7c15 // Fibonacci hashing
	return a.missed[uint64(ref.Position)*spread>>(64-missedBits)].Swap(ref.Position) != ref.Position
}
