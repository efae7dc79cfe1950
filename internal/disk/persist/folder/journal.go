package folder

import (
	"errors"
	"slices"

	"github.com/warmcached/warmcached/hash"
	"github.com/warmcached/warmcached/internal/disk"
)

// ErrJournalFull says that the journal's room is used up until the next checkpoint.
var ErrJournalFull = errors.New("the journal is full")

// JournalHead describes a journal: two equal rings of slots, one after the other in the
// file, and a page that notes how far they are synced. Positions count slots from the journal's creation, and do not wrap.
type JournalHead struct {
	ID      uint64 // names the file and salts its blocks; zero if there is no journal
	Start   int64  // the first position that counts; the one before it is always written
	Slots   uint32 // in each ring
	SlotLen uint32
}

// A slot's payload is the position at which its write began, and then hashes.
const writeStartLen = 8

func (h JournalHead) ringLen() int64 { return int64(h.Slots) * int64(h.SlotLen) }

func (h JournalHead) endNoteAt() int64 { return disk.AlignUp(2*h.ringLen(), disk.PageSize) }

func (h JournalHead) fileLen() int64 { return h.endNoteAt() + disk.PageSize }

// stretch returns the place of up to n slots in the first ring, which stops at its end.
func (h JournalHead) stretch(position, n int64) disk.Extent {
	slot := position % int64(h.Slots)
	return disk.Extent{Offset: slot * int64(h.SlotLen), Len: min(n, int64(h.Slots)-slot) * int64(h.SlotLen)}
}

// Journal writes a journal.
type Journal struct {
	file    disk.File
	head    JournalHead
	end     int64
	noted   int64 // the end, as NoteEnd last wrote it
	zeroed  int64 // the slots before this one have been written, if only with zeros
	buffer  []byte
	payload []byte
}

// CreateJournal reserves a journal of so many slots, or as many as fit in maxBytes.
func (f *Folder) CreateJournal(slots int, maxBytes int64) (*Journal, error) {
	file, id, err := f.create(journalPrefix)
	if err != nil {
		return nil, err
	}
	// A power cut can tear a whole physical sector, so a slot must share none with an earlier
	// one. Many disks report smaller sectors than they have.
	const slotLen = disk.PageSize
	j := &Journal{file: file, head: JournalHead{id, 1, uint32(min(int64(slots), maxBytes/2/slotLen)), slotLen}}
	err = file.Allocate(j.head.fileLen())
	if err == nil {
		err = j.write([][]hash.Hash{nil}) // It tells a journal with no records from a wiped one.
	}
	if err == nil {
		err = j.NoteEnd()
	}
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return j, nil
}

// Head returns the head of a manifest that covers all that has been appended.
func (j *Journal) Head() JournalHead {
	head := j.head
	head.Start = j.end
	return head
}

// Release frees the slots before a head, once a manifest with it is committed.
func (j *Journal) Release(head JournalHead) { j.head.Start = head.Start }

// HalfFull reports whether it is time for a checkpoint.
func (j *Journal) HalfFull() bool { return j.end-j.head.Start >= int64(j.head.Slots)/2 }

// FreeSlots returns how many more appends there is room for, at most.
func (j *Journal) FreeSlots() int64 { return int64(j.head.Slots) - 1 - (j.end - j.head.Start) }

// NoteEnd writes down how far the journal is synced, so that the loss of its last slots
// cannot pass for a write that a power cut tore. The note itself needs no sync.
func (j *Journal) NoteEnd() error {
	if j.noted == j.end {
		return nil
	}
	clear(j.buffer[:disk.PageSize])
	note := disk.AppendBlock(j.buffer[:0], kindJournalEnd, j.head.ID, le.AppendUint64(nil, uint64(j.end)))
	j.noted = j.end
	return j.writeBuffer(len(note), j.head.endNoteAt())
}

// writeBuffer writes only the sectors that have the first n bytes of the buffer. Most slots hold
// a few hashes, and nothing reads what follows a block.
func (j *Journal) writeBuffer(n int, offset int64) error {
	_, err := j.file.WriteAt(j.buffer[:disk.AlignUp(n, j.file.Alignment())], offset)
	return err
}

// slotsPerNote is how many slots a busy journal writes before it notes its end again.
const slotsPerNote = 16

// Append durably adds hashes. After an error the journal must not be used again.
func (j *Journal) Append(hashes []hash.Hash) error {
	perSlot := (int(j.head.SlotLen) - disk.HeaderLen - writeStartLen) / hashLen
	slots := slices.Collect(slices.Chunk(hashes, perSlot))
	if int64(len(slots)) > j.FreeSlots() {
		return ErrJournalFull
	}
	if j.end-j.noted >= slotsPerNote {
		if err := j.NoteEnd(); err != nil {
			return err
		}
	}
	if len(hashes) >= busyAppend {
		if err := j.zeroAhead(); err != nil {
			return err
		}
	}
	return j.write(slots)
}

// busyAppend is the number of hashes from which an append is worth the wear of zeroAhead.
const busyAppend = 16

// zeroAhead writes the next slots that have never been written. The first write to reserved room
// changes the file's metadata too, which nearly doubles the time of a sync.
func (j *Journal) zeroAhead() error {
	const slots = 64
	if j.end < j.zeroed || j.end >= int64(j.head.Slots) {
		return nil
	}
	stretch := j.head.stretch(j.end, slots)
	j.zeroed = j.end + slots
	clear(j.buffer[:stretch.Len])
	return j.writeRings(int(stretch.Len), stretch.Offset)
}

// writeRings writes the first n bytes of the buffer to both rings.
func (j *Journal) writeRings(n int, offset int64) error {
	if err := j.writeBuffer(n, offset); err != nil {
		return err
	}
	return j.writeBuffer(n, j.head.ringLen()+offset)
}

func (j *Journal) write(slots [][]hash.Hash) error {
	const slotsPerWrite = 256
	slotLen := int(j.head.SlotLen)
	if j.buffer == nil {
		j.buffer = disk.Buffer(slotsPerWrite * slotLen)
	}
	for start := j.end; len(slots) > 0; {
		stretch := j.head.stretch(j.end, int64(min(len(slots), slotsPerWrite)))
		clear(j.buffer[:stretch.Len])
		var used int
		for at := 0; at < int(stretch.Len); at += slotLen {
			j.payload = appendHashes(le.AppendUint64(j.payload[:0], uint64(start)), slots[0])
			used = len(disk.AppendBlock(j.buffer[:at], kindJournal, salt(j.head.ID, j.end), j.payload))
			slots, j.end = slots[1:], j.end+1
		}
		if err := j.writeRings(used, stretch.Offset); err != nil {
			return err
		}
	}
	return j.file.Sync()
}

// Close closes the file.
func (j *Journal) Close() error { return j.file.Close() }

// errJournalDamaged means that nobody can tell which keys have changed.
var errJournalDamaged = errors.New("its journal is damaged in both copies, so any item could be outdated")

// readJournal returns the hashes in a journal. A slot may be missing from the last
// write, whose answers were never sent, and from no other.
func readJournal(file disk.File, head JournalHead) (hashes []hash.Hash, err error) {
	const readLen = 256 << 10
	size, err := file.Size()
	if err != nil || head.Slots == 0 || head.SlotLen < disk.SectorSize || head.SlotLen > disk.PageSize || head.Start < 1 || size < head.ringLen() {
		return nil, errJournalDamaged
	}
	var readers [2]disk.Reader
	position, end := head.Start-1, head.Start-1+int64(head.Slots)
	noted := readEndNote(file, head)
	firstMissing, synced := end, max(head.Start, noted)
	// Past the noted end, so long a stretch with no slot is past the true end. With no note, no stretch is.
	for lastFound := max(position, noted); position < end && (noted == 0 || (position-lastFound)*int64(head.SlotLen) < readLen); {
		stretch := head.stretch(position, min(end-position, readLen/int64(head.SlotLen)))
		first, firstErr := readers[0].Read(file, stretch)
		second, secondErr := readers[1].Read(file, disk.Extent{Offset: head.ringLen() + stretch.Offset, Len: stretch.Len})
		if firstErr != nil && secondErr != nil {
			return nil, errJournalDamaged
		}
		for at := 0; at < int(stretch.Len); at, position = at+int(head.SlotLen), position+1 {
			payload := intactSlot(salt(head.ID, position), at, first, second)
			if payload == nil {
				firstMissing = min(firstMissing, position)
				continue
			}
			lastFound, synced = max(lastFound, position), max(synced, int64(le.Uint64(payload)))
			if position >= head.Start {
				hashes = decodeHashes(hashes, payload[writeStartLen:])
			}
		}
	}
	if firstMissing < synced {
		return nil, errJournalDamaged
	}
	return hashes, nil
}

// readEndNote returns a position that the journal has been synced up to, or zero.
func readEndNote(file disk.File, head JournalHead) int64 {
	page, _ := new(disk.Reader).Read(file, disk.Extent{Offset: head.endNoteAt(), Len: disk.PageSize})
	kind, payload, err := disk.ParseBlock(page, head.ID)
	if err != nil || kind != kindJournalEnd || len(payload) != 8 {
		return 0
	}
	return int64(le.Uint64(payload))
}

func intactSlot(salt uint64, at int, copies ...[]byte) []byte {
	for _, b := range copies {
		kind, payload, err := disk.ParseBlock(b[min(at, len(b)):], salt)
		if err == nil && kind == kindJournal && len(payload) >= writeStartLen {
			return payload
		}
	}
	return nil
}
