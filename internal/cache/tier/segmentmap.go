package tier

import "math/bits"

// segmentMap finds a value by the number of its segment. A scan does that for every stub, and
// would spend a third of its time in a Go map.
type segmentMap[T SegmentUse | victim] struct {
	entries []segmentEntry[T] // an open-addressed table, at most a quarter full
	shift   int
}

type segmentEntry[T SegmentUse | victim] struct {
	number int64
	value  *T // nil if the entry is free
}

// newSegmentMap returns a map with room for so many values.
func newSegmentMap[T SegmentUse | victim](values int) *segmentMap[T] {
	width := bits.Len(uint(values)) + 2
	return &segmentMap[T]{make([]segmentEntry[T], 1<<width), 64 - width}
}

// entry returns a segment's entry, or else the free one where it belongs.
func (m *segmentMap[T]) entry(number int64) *segmentEntry[T] {
	const spread = 0x9e3779b97f4a7c15 // Fibonacci hashing
	for i := int(uint64(number) * spread >> m.shift); ; i = (i + 1) % len(m.entries) {
		if e := &m.entries[i]; e.value == nil || e.number == number {
			return e
		}
	}
}

func (m *segmentMap[T]) put(number int64, value *T) {
	*m.entry(number) = segmentEntry[T]{number, value}
}

// get returns nil for a segment that has no value.
func (m *segmentMap[T]) get(number int64) *T { return m.entry(number).value }
