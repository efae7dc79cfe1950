package flash

import (
	"cmp"
	"maps"
	"slices"
	"sync"
)

// slot is a place for a segment, or for a part of one of the folder's files.
type slot struct {
	device *device
	index  int
}

func (s slot) offset() int64 { return s.device.slotAt(s.index) }

// fileID names one of the folder's files.
type fileID struct {
	use use
	id  uint64
}

// Segment is a stretch of the log that has a slot.
type Segment struct {
	Number  int64  // its first position, divided by the length of a segment
	Ordinal uint64 // higher for one that was written later
	File    int    // which of the store's files has it
}

type placedSegment struct {
	slot
	ordinal uint64
}

// slotMap hands out the slots of all files. It never waits for the disk, so it can be
// asked under a shard's lock. Its changes reach the disk with the tables' next write.
type slotMap struct {
	mu       sync.RWMutex
	total    int
	free     []slot // the longest unused first
	segments map[int64]placedSegment
	files    map[fileID]map[uint64]slot
	ordinal  uint64 // of the next segment
	writing  uint64 // the segments from this ordinal on are being written
	changes  uint64
}

func (m *slotMap) load(devices []*device) {
	m.segments, m.files, m.ordinal = map[int64]placedSegment{}, map[fileID]map[uint64]slot{}, 1
	for _, d := range devices {
		m.total += len(d.table.entries)
		for i, e := range d.table.entries {
			if !m.adopt(slot{d, i}, e) && !d.readOnly {
				m.free = append(m.free, slot{d, i})
			}
		}
	}
	// The files fill at the same pace.
	slices.SortStableFunc(m.free, func(a, b slot) int { return cmp.Compare(int64(a.index)*b.device.Slots, int64(b.index)*a.device.Slots) })
	m.writing = m.ordinal
}

// adopt reports whether a slot is in use. Of two with one entry, as in a copy of a file, the first is.
func (m *slotMap) adopt(s slot, e entry) bool {
	_, hasSegment := m.segments[int64(e.id)]
	_, hasPart := m.files[fileID{e.use, e.id}][e.ordinal]
	switch {
	case e.use == logSegment && !hasSegment:
		m.segments[int64(e.id)], m.ordinal = placedSegment{s, e.ordinal}, max(m.ordinal, e.ordinal+1)
	case (e.use == itemsPart || e.use == journalPart) && !hasPart:
		m.partsOf(fileID{e.use, e.id})[e.ordinal] = s
	default:
		if e.use != free {
			s.device.table.set(s.index, entry{})
		}
		return false
	}
	return true
}

func (m *slotMap) partsOf(file fileID) map[uint64]slot {
	if m.files[file] == nil {
		m.files[file] = map[uint64]slot{}
	}
	return m.files[file]
}

func (m *slotMap) take(e entry) slot {
	s := m.free[0]
	m.free, m.changes = m.free[1:], m.changes+1
	s.device.table.set(s.index, e)
	return s
}

func (m *slotMap) giveBack(s slot) {
	s.device.table.set(s.index, entry{})
	m.changes++
	if !s.device.readOnly {
		m.free = append(m.free, s)
	}
}

func (m *slotMap) segment(number int64) (slot, bool) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	placed, ok := m.segments[number]
	return placed.slot, ok
}

// count returns how many of the segments from first to last have a slot.
func (m *slotMap) count(first, last int64) (n int64) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	for number := first; number <= last; number++ {
		if _, ok := m.segments[number]; ok {
			n++
		}
	}
	return n
}

// beginWrite gives slots to those of the segments from first to last that lack one,
// if that leaves spare slots free. None of them is released until endWrite.
func (m *slotMap) beginWrite(first, last int64, spare int) (added int, ok bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	writing := m.ordinal
	if open, isOpen := m.segments[first]; isOpen {
		first, writing = first+1, open.ordinal
	}
	added = int(last - first + 1)
	if added > 0 && added+spare > len(m.free) {
		return 0, false
	}
	for number := first; number <= last; number++ {
		m.segments[number] = placedSegment{m.take(entry{logSegment, uint64(number), m.ordinal}), m.ordinal}
		m.ordinal++
	}
	m.writing = writing
	return added, true
}

// endWrite keeps only the last segment, which the next write goes on with.
func (m *slotMap) endWrite() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.writing = m.ordinal - 1
}

// release frees a segment's slot, unless it is being written or is gone already.
func (m *slotMap) release(number int64) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.releaseLocked(number)
}

func (m *slotMap) releaseLocked(number int64) bool {
	placed, ok := m.segments[number]
	if !ok || placed.ordinal >= m.writing {
		return false
	}
	delete(m.segments, number)
	m.giveBack(placed.slot)
	return true
}

// list returns the segments, oldest first, and how many of them are no longer written to.
func (m *slotMap) list(devices []*device) (segments []Segment, sealed int) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	for number, placed := range m.segments {
		segments = append(segments, Segment{number, placed.ordinal, slices.Index(devices, placed.device)})
		if placed.ordinal < m.writing {
			sealed++
		}
	}
	slices.SortFunc(segments, func(a, b Segment) int { return cmp.Compare(a.Ordinal, b.Ordinal) })
	return segments, sealed
}

// part returns the slot of a part of one of the folder's files.
func (m *slotMap) part(file fileID, ordinal uint64) (slot, bool) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	s, ok := m.files[file][ordinal]
	return s, ok
}

// addPart is part, but gives the file a slot if it lacks one: a free one, or else that
// of the oldest segment.
func (m *slotMap) addPart(file fileID, ordinal uint64) (s slot, displaced, ok bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	parts, exists := m.files[file]
	if s, ok = parts[ordinal]; ok || !exists {
		return s, false, ok
	}
	if len(m.free) == 0 {
		oldest, least := int64(0), m.writing
		for number, placed := range m.segments {
			if placed.ordinal < least && !placed.device.readOnly {
				oldest, least = number, placed.ordinal
			}
		}
		if displaced = m.releaseLocked(oldest); !displaced {
			return s, false, false
		}
	}
	parts[ordinal] = m.take(entry{file.use, file.id, ordinal})
	return parts[ordinal], displaced, true
}

// parts returns one more than the highest part that a file has, and whether it exists.
// With create, it does from now on.
func (m *slotMap) parts(file fileID, create bool) (n uint64, exists bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if create {
		m.partsOf(file)
	}
	parts, exists := m.files[file]
	for ordinal := range parts {
		n = max(n, ordinal+1)
	}
	return n, exists
}

func (m *slotMap) removeFile(file fileID) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	parts, exists := m.files[file]
	for _, ordinal := range slices.Sorted(maps.Keys(parts)) {
		m.giveBack(parts[ordinal])
	}
	delete(m.files, file)
	return exists
}

func (m *slotMap) removeFiles() {
	for _, file := range m.listFiles() {
		m.removeFile(file)
	}
}

func (m *slotMap) listFiles() []fileID {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return slices.Collect(maps.Keys(m.files))
}

// Usage counts a store's slots.
type Usage struct {
	Slots, Free, Segments int    // the other slots hold the folder
	Version               uint64 // changes whenever a slot does
}

func (m *slotMap) usage() Usage {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return Usage{m.total, len(m.free), len(m.segments), m.changes}
}
