package mmapstore

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"

	"github.com/warmcached/warmcached/internal/sys/crc32c"
)

// FormatVersion is the version of the file format that this package writes, unless the
// file has [Features].
const FormatVersion = 1

// The magic, the version and the checksum keep their places in every format
// version, so that an old program can tell a newer file from a damaged one.
const (
	magic          = "warmcached\r\n\x1a\n\x00\x00"
	versionAt      = 16
	recordAt       = 24
	checksumAt     = superblockSize - 4
	superblockSize = 512
)

var superblockCopies = [...]Offset{superblockAt, superblockMirrorAt}

// Superblock holds what is true of the whole cache.
type Superblock struct {
	Seed        uint64     // keys the hash and the item checksums
	CASCeiling  uint64     // every CAS value ever issued is below it
	Shards      uint32     // in use; pages of any later shard are free
	MaxItemSize uint32     // the limit that the items were stored under
	Created     Seconds    // by the wall clock
	Started     Seconds    // when a server last started on it, by the wall clock
	Served      Seconds    // when a server last ran on it, by the wall clock
	Clock       Seconds    // the latest cache time; it never goes back
	Skew        Seconds    // how far cache time is ahead of the wall clock
	FlushAt     Seconds    // the cache time of a delayed flush, or zero
	Epoch       Epoch      // of the pages that count
	_           uint16     // reserved
	ChunkSizes  [64]uint16 // by slab class; zero for a class that does not exist

	// The fields below are zero in a file that version 0.1.0 wrote last.

	Killed   bool    // its last server did not stop cleanly, though a tool has closed it since
	_        [3]byte // reserved
	MinSpace uint32  // what ChunkSizes was laid out from; zero for the default, or if unknown
	Factor   float64 // likewise
}

// Advance moves the cache time on to a reading of the wall clock, and carries out
// a delayed flush that has come due. A wall clock that has stepped back adds to
// the skew instead: nothing expired returns, and items go on ageing.
func (s *Superblock) Advance(wall Seconds) {
	if wall+s.Skew < s.Clock {
		s.Skew = s.Clock - wall
	}
	s.Clock = wall + s.Skew
	if s.FlushAt.Reached(s.Clock) {
		s.Epoch, s.FlushAt = s.Epoch+1, 0
	}
}

type state uint32

const (
	stateFormatting state = iota + 1
	stateOpen
	stateClosed
)

// identity tells a file from a copy of it.
type identity struct{ Inode, BirthNanos uint64 }

// record is a superblock as it is stored.
type record struct {
	State    state
	Pages    uint32
	PID      uint32
	_        uint32
	BootID   BootID
	Identity identity
	Superblock

	// Zero must mean "unknown" from here on: version 0.1.0 writes zeros.
	Mount      uint64 // see mountID
	WrittenAt  int64  // see witness
	Allocating bool   // free pages may have no storage yet

	// Only in version 2.
	_          [3]byte
	Required   Features // a program that lacks one of them must refuse the file
	Compatible Features // a program that lacks one of them clears its bit, and carries on

	Label Label // in every version of the format

	// With Allocating, the pages below it have storage and no others are in use. Version
	// 0.2.0 writes zero.
	Allocated PageID

	Staleness Staleness // Version 0.2.0 writes zeros.
}

func (r *record) setAllocated(pages PageID) {
	r.Allocating, r.Allocated = true, pages
	if pages >= PageID(r.Pages) {
		r.Allocating, r.Allocated = false, 0
	}
}

func (r *record) shrink(pages PageID) {
	r.Pages = uint32(pages)
	r.setAllocated(r.allocated())
}

// allocated returns how many pages at the front are known to have storage.
func (r *record) allocated() PageID {
	if r.Allocating {
		return min(r.Allocated, PageID(r.Pages))
	}
	return PageID(r.Pages)
}

func (r *record) size() int64 { return int64(r.Pages) * PageSize }

func (r *record) plausible() bool {
	zones := (r.Pages + zonePages - 1) / zonePages
	return r.State >= stateFormatting && r.State <= stateClosed &&
		r.size() >= MinSize && r.size() <= MaxSize &&
		r.Shards >= 1 && r.Shards <= min(zones*shardsPerZone, maxShards)
}

func (r *record) encode() []byte {
	b := make([]byte, superblockSize)
	copy(b, magic)
	binary.LittleEndian.PutUint32(b[versionAt:], r.version())
	if _, err := binary.Encode(b[recordAt:checksumAt], binary.LittleEndian, r); err != nil {
		panic(err) // Only if the record has outgrown the superblock.
	}
	binary.LittleEndian.PutUint32(b[checksumAt:], crc32c.Checksum(b[:checksumAt]))
	return b
}

// superblockCopy is what one of the two places turned out to hold.
type superblockCopy struct {
	record
	hasMagic, intact bool
	newer            bool // in its version, or in a feature that it requires
	version          uint32
}

func decodeSuperblock(b []byte) (c superblockCopy) {
	c.hasMagic = bytes.HasPrefix(b, []byte(magic))
	if !c.hasMagic {
		return c
	}
	c.version = binary.LittleEndian.Uint32(b[versionAt:])
	c.intact = binary.LittleEndian.Uint32(b[checksumAt:]) == crc32c.Checksum(b[:checksumAt])
	_, err := binary.Decode(b[recordAt:], binary.LittleEndian, &c.record)
	if c.version == FormatVersion {
		c.Required, c.Compatible = 0, 0
	}
	c.newer = c.version > FormatVersion && (c.version != c.record.version() || c.intact && c.Required&^knownFeatures != 0)
	if !c.newer {
		c.intact = c.intact && err == nil && c.version >= FormatVersion && c.plausible()
	}
	c.Compatible &= knownCompatibleFeatures
	return c
}

// readSuperblock returns the record that counts and the places of damaged
// copies. With two of those, the record is empty.
func readSuperblock(r io.ReaderAt) (rec record, damaged []Offset, err error) {
	var copies [len(superblockCopies)]superblockCopy
	for i, off := range superblockCopies {
		b := make([]byte, superblockSize)
		if _, err := r.ReadAt(b, int64(off)); err != nil && !errors.Is(err, io.EOF) {
			return rec, nil, err
		}
		copies[i] = decodeSuperblock(b)
		if !copies[i].intact {
			damaged = append(damaged, off)
		}
	}
	first, second := copies[0], copies[1]
	if !first.hasMagic && !second.hasMagic {
		return rec, nil, ErrForeign
	}
	// A kill while the version changes can leave a torn copy that looks newer, beside an intact one.
	bothTornAlike := !first.intact && !second.intact && first.version == second.version
	for _, c := range copies {
		if c.newer && (c.intact || bothTornAlike) {
			return rec, nil, c.describeNewer()
		}
	}
	switch {
	case first.intact: // Written first, so never the older one.
		rec = first.record
		if second.intact && rec.State == stateClosed {
			rec.State = second.State
		}
	case second.intact:
		rec = second.record
	}
	return rec, damaged, nil
}

// Superblock returns the current superblock.
func (f *File) Superblock() Superblock {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.record.Superblock
}

// Update changes the superblock. A kill leaves the old one or the new one.
func (f *File) Update(change func(*Superblock)) {
	f.updateRecord(func(r *record) { change(&r.Superblock) })
}

func (f *File) updateRecord(change func(*record)) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.damagedCopies != nil { // Or a kill could tear the only good copy.
		f.writeRecord(f.damagedCopies)
		f.damagedCopies = nil
	}
	change(&f.record)
	f.witness.setTime(&f.record)
	f.writeRecord(superblockCopies[:])
	f.witness.note(&f.record) // Only now, or a kill would leave the file behind its witness.
	f.publish()
}

func (f *File) writeRecord(copies []Offset) {
	b := f.record.encode()
	for _, off := range copies {
		v := f.View(off)
		v.Write(0, b[:checksumAt])
		v.Commit32(checksumAt, binary.LittleEndian.Uint32(b[checksumAt:]))
	}
}

// publish makes the record's hot fields readable without the lock.
func (f *File) publish() {
	usable := f.record.size()
	if f.allocator != nil {
		usable = int64(f.record.allocated().Offset())
	}
	f.usable.Store(usable)
	f.size.Store(f.record.size())
	f.epoch.Store(uint32(f.record.Epoch))
	f.features.Store(uint32(f.record.Required))
}

// Size returns the size of the cache in bytes.
func (f *File) Size() int64 { return f.size.Load() }

// Pages returns the number of pages, meta pages included.
func (f *File) Pages() PageID { return PageID(f.Size() / PageSize) }

// Epoch returns the superblock's epoch.
func (f *File) Epoch() Epoch { return Epoch(f.epoch.Load()) }
