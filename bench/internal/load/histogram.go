package load

import (
	"math"
	"math/bits"
	"time"
)

// precisionBits splits each power of two into 128 buckets, so a quantile is
// less than 1% too high.
const precisionBits = 7

// Histogram counts waits in fixed memory. Its zero value is empty.
type Histogram struct {
	counts [(64 - precisionBits) << precisionBits]int
	total  int
	max    time.Duration
}

// Add counts one wait, which must not be negative.
func (h *Histogram) Add(wait time.Duration) {
	shift := max(bits.Len64(uint64(wait))-precisionBits-1, 0)
	h.counts[shift<<precisionBits+int(wait>>shift)]++
	h.total++
	h.max = max(h.max, wait)
}

// Merge adds the waits of another histogram.
func (h *Histogram) Merge(other *Histogram) {
	for i := range other.counts {
		h.counts[i] += other.counts[i]
	}
	h.total += other.total
	h.max = max(h.max, other.max)
}

// Count returns the number of waits.
func (h *Histogram) Count() int { return h.total }

// Max returns the longest wait, exactly.
func (h *Histogram) Max() time.Duration { return h.max }

// Quantile returns the wait that the share q of all waits did not exceed.
func (h *Histogram) Quantile(q float64) time.Duration {
	left := int(math.Ceil(q * float64(h.total)))
	for i := range h.counts {
		left -= h.counts[i]
		if left <= 0 {
			shift := max(i>>precisionBits-1, 0)
			top := time.Duration(i-shift<<precisionBits+1)<<shift - 1
			return min(top, h.max)
		}
	}
	return h.max
}
