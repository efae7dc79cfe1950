package clock

import (
	"sync"
	"time"

	"github.com/warmcached/warmcached/mmapstore"
)

const (
	// Both are small, since each reserved value uses up the range, even if it is never issued.
	casBlockLen    = 1 << 8
	casReservation = 1 << 15

	// MaxExactCAS is where a float64, in which PHP and JavaScript hold tokens, starts to round.
	MaxExactCAS = 1 << 53
)

// CASSource issues CAS values in blocks. It is safe for concurrent use.
type CASSource struct {
	file *mmapstore.File

	mu            sync.Mutex
	floor         uint64
	next, ceiling uint64
}

// NewCASSource starts from the file's stored ceiling, or from a floor if that is
// higher. The floor counts eight to the microsecond from 2025 on, which stays below
// MaxExactCAS until 2060. No earlier run has counted up to it, even if its file is
// gone, unless that run averaged over eight million writes a second.
func NewCASSource(file *mmapstore.File, now time.Time) *CASSource {
	const perMicrosecond = 8
	since := now.Sub(time.Date(2025, time.January, 1, 0, 0, 0, 0, time.UTC))
	return &CASSource{file: file, floor: uint64(max(since.Microseconds()*perMicrosecond, 1))}
}

func (s *CASSource) take() CASBlock {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.next == s.ceiling {
		s.file.Update(func(super *mmapstore.Superblock) {
			s.next = max(super.CASCeiling, s.floor)
			s.ceiling = s.next + casReservation
			super.CASCeiling = s.ceiling
		})
	}
	s.next += casBlockLen
	return CASBlock{s.next - casBlockLen, s.next}
}

// CASBlock is a range of values that one shard issues under its own lock. The zero
// value is used up.
type CASBlock struct{ next, end uint64 }

// Next returns a new value. They only rise, since blocks are taken in order.
func (b *CASBlock) Next(source *CASSource) uint64 {
	if b.next == b.end {
		*b = source.take()
	}
	b.next++
	return b.next - 1
}
