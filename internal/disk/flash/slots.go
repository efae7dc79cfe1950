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

func (s slot) file() *file { return s.device.file.Load() }

func (s slot) offset() int64 { return s.file().slotAt(s.index) }

// set changes the slot's entry in memory.
func (s slot) set(e entry) { s.file().table.set(s.index, e) }

// fileID names one of the folder's files.
type fileID struct {
	use use
	id  uint64
}

// Segment is a stretch of the log that has a slot.
type Segment struct {
	Number   int64  // its first position, divided by the length of a segment
	Ordinal  uint64 // higher for one that was written later
	Writable bool   // its slot could take another segment now
}

type placedSegment struct {
	slot
	ordinal uint64
}

// slotMap hands out the slots of all files. It never waits for the disk, so it can be
// asked under a shard's lock. Its changes reach the disk with the tables' next write.
type slotMap struct {
	mu       sync.RWMutex
	free     map[*device][]slot // the longest unused first
	devices  []*device          // those in free, in order
	segments map[int64]placedSegment
	files    map[fileID]map[uint64]slot
	ordinal  uint64 // of the next segment
	writing  uint64 // the segments from this ordinal on are being written
	changes  uint64
}

func (m *slotMap) init() {
	m.free, m.segments, m.files = map[*device][]slot{}, map[int64]placedSegment{}, map[fileID]map[uint64]slot{}
	m.ordinal, m.writing = 1, 1
}

// add takes in a device's slots. Once the log has been written to, they must all be free.
func (m *slotMap) add(d *device) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.devices, m.changes = append(m.devices, d), m.changes+1
	for i, e := range d.file.Load().table.entries {
		if !m.adopt(slot{d, i}, e) {
			m.free[d] = append(m.free[d], slot{d, i})
		}
	}
}

// adopt reports whether a slot is in use. Of two with one entry, as in a copy of a file, the first is.
func (m *slotMap) adopt(s slot, e entry) bool {
	_, hasSegment := m.segments[int64(e.id)]
	_, hasPart := m.files[fileID{e.use, e.id}][e.ordinal]
	switch {
	case e.use == logSegment && !hasSegment:
		m.segments[int64(e.id)], m.ordinal = placedSegment{s, e.ordinal}, max(m.ordinal, e.ordinal+1)
		m.writing = m.ordinal
	case (e.use == itemsPart || e.use == journalPart) && !hasPart:
		m.partsOf(fileID{e.use, e.id})[e.ordinal] = s
	default:
		if e.use != free {
			s.set(entry{})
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

// writable returns the devices that take writes now, and how many free slots they have.
func (m *slotMap) writable() (devices []*device, free int) {
	for _, d := range m.devices {
		if d.writable() {
			devices, free = append(devices, d), free+len(m.free[d])
		}
	}
	return devices, free
}

// take uses the device with the largest part of its slots free, so that all fill at the
// same pace. One of them must have a free slot.
func (m *slotMap) take(devices []*device, e entry) slot {
	freeShare := func(d *device) float64 { return float64(len(m.free[d])) / float64(max(d.file.Load().Slots, 1)) }
	d := slices.MaxFunc(devices, func(a, b *device) int { return cmp.Compare(freeShare(a), freeShare(b)) })
	s := m.free[d][0]
	m.free[d], m.changes = m.free[d][1:], m.changes+1
	s.set(e)
	return s
}

func (m *slotMap) giveBack(s slot) {
	s.set(entry{})
	m.free[s.device], m.changes = append(m.free[s.device], s), m.changes+1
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

// beginWrite returns the segments from first to last. It gives slots to those that lack one,
// if that leaves spare slots free. None of them is released until endWrite.
func (m *slotMap) beginWrite(first, last int64, spare int) (segments []placedSegment, added int, ok bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if open, isOpen := m.segments[first]; isOpen {
		first, segments = first+1, append(segments, open)
	}
	devices, free := m.writable()
	added = int(last - first + 1)
	if added > 0 && added+spare > free {
		return nil, 0, false
	}
	for number := first; number <= last; number++ {
		m.segments[number] = placedSegment{m.take(devices, entry{logSegment, uint64(number), m.ordinal}), m.ordinal}
		segments = append(segments, m.segments[number])
		m.ordinal++
	}
	if len(segments) > 0 {
		m.writing = segments[0].ordinal
	}
	return segments, added, true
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

// dropSegments frees a device's segments from an ordinal on, and returns how many. No write may be under way.
func (m *slotMap) dropSegments(d *device, from uint64) (dropped int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for number, placed := range m.segments {
		if placed.device == d && placed.ordinal >= from {
			delete(m.segments, number)
			m.giveBack(placed.slot)
			dropped++
		}
	}
	return dropped
}

// list returns the segments, oldest first, and how many of them are no longer written to.
func (m *slotMap) list() (segments []Segment, sealed int) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	writable, _ := m.writable()
	for number, placed := range m.segments {
		segments = append(segments, Segment{number, placed.ordinal, slices.Contains(writable, placed.device)})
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

// addPart gives a part a slot: a free one, or else that of the oldest segment.
func (m *slotMap) addPart(file fileID, ordinal uint64) (s slot, displaced, ok bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	parts, exists := m.files[file]
	if !exists {
		return s, false, false
	}
	devices, free := m.writable()
	if free == 0 {
		oldest, least := int64(0), m.writing
		for number, placed := range m.segments {
			if placed.ordinal < least && slices.Contains(devices, placed.device) {
				oldest, least = number, placed.ordinal
			}
		}
		displaced = m.releaseLocked(oldest)
		if !displaced {
			return s, false, false
		}
	}
	parts[ordinal] = m.take(devices, entry{file.use, file.id, ordinal})
	return parts[ordinal], displaced, true
}

// partsByDevice returns where a file's parts are, and whether it exists.
func (m *slotMap) partsByDevice(file fileID) (map[*device][]slot, bool) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	parts, exists := m.files[file]
	byDevice := map[*device][]slot{}
	for _, s := range parts {
		byDevice[s.device] = append(byDevice[s.device], s)
	}
	return byDevice, exists
}

// freeParts frees those of a file's parts that are in the given slots.
func (m *slotMap) freeParts(file fileID, slots ...slot) {
	m.mu.Lock()
	defer m.mu.Unlock()
	freed := make(map[slot]bool, len(slots))
	for _, s := range slots {
		freed[s] = true
	}
	parts := m.files[file]
	for _, ordinal := range slices.Sorted(maps.Keys(parts)) {
		if freed[parts[ordinal]] {
			m.giveBack(parts[ordinal])
			delete(parts, ordinal)
		}
	}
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

func (m *slotMap) removeFile(file fileID) {
	m.mu.Lock()
	defer m.mu.Unlock()
	parts := m.files[file]
	for _, ordinal := range slices.Sorted(maps.Keys(parts)) {
		m.giveBack(parts[ordinal])
	}
	delete(m.files, file)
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
	Slots    int
	Used     int    // by segments, and by the folder
	Segments int    // of the log
	Writable int    // on the devices that take writes now
	Free     int    // of those
	Version  uint64 // changes whenever a slot does
}

func (m *slotMap) usage() Usage {
	m.mu.RLock()
	defer m.mu.RUnlock()
	u := Usage{Segments: len(m.segments), Version: m.changes}
	for _, d := range m.devices {
		slots, free := int(d.file.Load().Slots), len(m.free[d])
		u.Slots, u.Used = u.Slots+slots, u.Used+slots-free
		if d.writable() {
			u.Writable, u.Free = u.Writable+slots, u.Free+free
		}
	}
	return u
}
