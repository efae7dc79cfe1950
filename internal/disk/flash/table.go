package flash

import (
	"bytes"
	"errors"
	"io"
	"maps"
	"slices"
	"sync"

	"github.com/warmcached/warmcached/internal/disk"
)

// use is the kind of data in a slot.
type use uint8

const (
	free use = iota
	logSegment
	itemsPart
	journalPart
)

// entry is a slot's line in the table.
type entry struct {
	use     use
	id      uint64 // the segment's number, or the file's id
	ordinal uint64 // rises with each segment; or which part of the file it is
}

const (
	entryLen       = 17
	entriesPerPage = 224
	sequenceLen    = 8
)

func pagesFor(slots int64) int { return int((slots + entriesPerPage - 1) / entriesPerPage) }

// table says what each slot of a file holds. It is safe for concurrent use.
//
// Each of its pages has two copies. The first is written whenever a slot is taken, so it
// outlasts a kill. The second is written only between two syncs, so a power cut can tear
// one of them but never both, and each has all that was synced.
type table struct {
	file  tableFile
	label label

	mu      sync.Mutex // never held while the disk works
	entries []entry
	changed map[int]bool // pages whose first copy is behind

	writing    sync.Mutex
	sequence   uint64
	unmirrored map[int][]byte // pages whose second copy is behind, as the first has them
	mirrorSafe bool           // what the last run wrote is synced, and each second copy is intact
}

// tableFile is a [handle], or a plain file.
type tableFile interface {
	io.ReaderAt
	io.WriterAt
	Sync() error
}

func newTable(file tableFile, l label) *table {
	return &table{file: file, label: l, entries: make([]entry, l.Slots), changed: map[int]bool{}, unmirrored: map[int][]byte{}}
}

// load takes the later intact copy of each page, and returns how many copies are not intact.
func (t *table) load() (damaged int) {
	length := pagesFor(t.label.Slots) * disk.PageSize
	first, _ := readPages(t.file, tableAt, length) // What cannot be read counts as damaged.
	second, _ := readPages(t.file, t.label.mirrorAt(), length)
	for page := range length / disk.PageSize {
		copies := [2][]byte{first[page*disk.PageSize:][:disk.PageSize], second[page*disk.PageSize:][:disk.PageSize]}
		var latest uint64
		for i, b := range copies {
			sequence, entries := t.decode(page, b)
			if sequence == 0 {
				damaged++
			}
			if sequence > latest {
				latest = sequence
				copy(t.entries[page*entriesPerPage:], entries)
				t.changed[page] = i == 1
			}
		}
		t.sequence = max(t.sequence, latest)
		if latest != 0 && !t.changed[page] && !bytes.Equal(copies[0], copies[1]) {
			t.unmirrored[page] = copies[0]
		}
		t.changed[page] = t.changed[page] || latest == 0
	}
	maps.DeleteFunc(t.changed, func(_ int, changed bool) bool { return !changed })
	return damaged
}

// decode returns a sequence of zero for a page that is not intact.
func (t *table) decode(page int, b []byte) (sequence uint64, entries []entry) {
	kind, payload, err := disk.ParseBlock(b[len(magic):], t.label.ID+uint64(page))
	if err != nil || kind != kindTable || len(payload) != sequenceLen+entriesPerPage*entryLen {
		return 0, nil
	}
	for e := range slices.Chunk(payload[sequenceLen:], entryLen) {
		entries = append(entries, entry{use(e[0]), le.Uint64(e[1:]), le.Uint64(e[9:])})
	}
	return le.Uint64(payload), entries
}

func (t *table) encode(page int) []byte {
	payload := le.AppendUint64(make([]byte, 0, disk.PageSize), t.sequence)
	for i := page * entriesPerPage; i < (page+1)*entriesPerPage; i++ {
		var e entry
		if i < len(t.entries) {
			e = t.entries[i]
		}
		payload = le.AppendUint64(le.AppendUint64(append(payload, byte(e.use)), e.id), e.ordinal)
	}
	b := disk.Buffer(disk.PageSize)
	disk.AppendBlock(append(b[:0], magic...), kindTable, t.label.ID+uint64(page), payload)
	return b
}

// set changes an entry in memory.
func (t *table) set(index int, e entry) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.entries[index], t.changed[index/entriesPerPage] = e, true
}

// resize fits the table to a layout, and forgets what the file has of it. Nothing else may be using it.
func (t *table) resize(l label) {
	entries := make([]entry, l.Slots)
	copy(entries, t.entries)
	t.label, t.entries, t.mirrorSafe = l, entries, true
	clear(t.changed)
	clear(t.unmirrored)
	t.markAllChanged()
}

func (t *table) markAllChanged() {
	t.mu.Lock()
	defer t.mu.Unlock()
	for page := range pagesFor(t.label.Slots) {
		t.changed[page] = true
	}
}

func (t *table) lastSequence() uint64 {
	t.writing.Lock()
	defer t.writing.Unlock()
	return t.sequence
}

// write brings the first copy up to date.
func (t *table) write() error {
	t.writing.Lock()
	defer t.writing.Unlock()
	return t.writeLocked()
}

func (t *table) writeLocked() error {
	t.mu.Lock()
	t.sequence++
	pages := make(map[int][]byte, len(t.changed))
	for page := range t.changed {
		pages[page] = t.encode(page)
	}
	clear(t.changed)
	t.mu.Unlock()

	var err error
	if !t.mirrorSafe && len(pages) > 0 {
		err = t.mirror()
	}
	if err == nil {
		maps.Copy(t.unmirrored, pages)
		err = t.writePages(pages, tableAt)
	}
	if err != nil {
		t.markChanged(pages)
	}
	return err
}

func (t *table) markChanged(pages map[int][]byte) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for page := range pages {
		t.changed[page] = true
	}
}

func (t *table) writePages(pages map[int][]byte, at int64) error {
	for _, page := range slices.Sorted(maps.Keys(pages)) {
		if _, err := t.file.WriteAt(pages[page], at+int64(page)*disk.PageSize); err != nil {
			return err
		}
	}
	return nil
}

// mirror syncs the file, and then brings the second copy up to the first.
func (t *table) mirror() error {
	err := t.file.Sync()
	if err == nil && len(t.unmirrored) > 0 {
		err = errors.Join(t.writePages(t.unmirrored, t.label.mirrorAt()), t.file.Sync())
	}
	if err != nil { // A sync that fails can lose the first copy's writes too.
		t.markChanged(t.unmirrored)
		return err
	}
	clear(t.unmirrored)
	t.mirrorSafe = true
	return nil
}

// sync makes the table durable, with all else that has been written to the file.
func (t *table) sync() error {
	t.writing.Lock()
	defer t.writing.Unlock()
	if err := t.writeLocked(); err != nil {
		return err
	}
	return t.mirror()
}
