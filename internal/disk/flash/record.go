package flash

import (
	"bytes"
	"encoding/binary"

	"github.com/warmcached/warmcached/internal/disk"
)

var le = binary.LittleEndian

// The kinds of block.
const (
	kindLabel disk.Kind = iota + 1
	kindTable
	kindRecord
)

// A pointer is 80 bits: the position divided by recordAlign (50), then the value's length (30).
const (
	PointerLen = 10

	recordAlign  = 8
	positionBits = 50
	logLen       = recordAlign << positionBits
)

// Ref is where a record is. Its payload is a key and then a value.
type Ref struct {
	Position         int64 // in the log
	KeyLen, ValueLen int
}

// ParsePointer returns the Ref of the record for a key. A pointer of the wrong length
// gives one that no store has.
func ParsePointer(pointer []byte, keyLen int) Ref {
	if len(pointer) != PointerLen {
		return Ref{}
	}
	low, high := le.Uint64(pointer), uint64(le.Uint16(pointer[8:]))
	return Ref{int64(low%(1<<positionBits)) * recordAlign, keyLen, int(low>>positionBits | high<<(64-positionBits))}
}

// AppendPointer appends all of r but the key's length.
func (r Ref) AppendPointer(dst []byte) []byte {
	dst = le.AppendUint64(dst, uint64(r.Position/recordAlign)|uint64(r.ValueLen)<<positionBits)
	return le.AppendUint16(dst, uint16(r.ValueLen>>(64-positionBits)))
}

// Len returns the length of the record.
func (r Ref) Len() int { return disk.HeaderLen + r.KeyLen + r.ValueLen }

// End returns the position just past the record.
func (r Ref) End() int64 { return r.Position + int64(r.Len()) }

// Record is a key and its value.
type Record struct{ Key, Value []byte }

// Is reports whether the record has a key.
func (r Record) Is(key []byte) bool { return bytes.Equal(r.Key, key) }

// parse checks the record at the start of b. The only error is [disk.ErrDamaged].
func (r Ref) parse(b []byte) (Record, error) {
	kind, payload, err := disk.ParseBlock(b, uint64(r.Position))
	if err != nil || kind != kindRecord || len(payload) != r.KeyLen+r.ValueLen {
		return Record{}, disk.ErrDamaged
	}
	return Record{payload[:r.KeyLen], payload[r.KeyLen:]}, nil
}

// Batch gathers records for one write. The zero value is empty.
type Batch struct {
	buffer []byte
	refs   []Ref // from the start of the buffer
	start  int64 // in the log, once it is written
}

// Add copies a key and the pieces of its value.
func (b *Batch) Add(key []byte, value ...[]byte) {
	ref := Ref{Position: int64(len(b.buffer)), KeyLen: len(key)}
	for _, piece := range value {
		ref.ValueLen += len(piece)
	}
	end := int(disk.AlignUp(ref.End(), recordAlign))
	if end > cap(b.buffer) {
		b.buffer = append(disk.Buffer(disk.AlignUp(end+len(b.buffer)/2, disk.PageSize))[:0], b.buffer...)
	}
	b.buffer = append(b.buffer[:len(b.buffer)+disk.HeaderLen], key...)
	for _, piece := range value {
		b.buffer = append(b.buffer, piece...)
	}
	clear(b.buffer[len(b.buffer):end])
	b.buffer, b.refs = b.buffer[:end], append(b.refs, ref)
}

// Len returns the number of records.
func (b *Batch) Len() int { return len(b.refs) }

// Size returns the bytes of the records.
func (b *Batch) Size() int { return len(b.buffer) }

// At returns a record, and where [Store.Write] has put it.
func (b *Batch) At(i int) (Record, Ref) {
	ref := b.refs[i]
	payload := b.buffer[ref.Position+disk.HeaderLen : ref.End()]
	ref.Position += b.start
	return Record{payload[:ref.KeyLen], payload[ref.KeyLen:]}, ref
}

// Reset empties the batch. It keeps its buffer unless a huge value has made that long.
func (b *Batch) Reset() {
	const keepUpTo = 32 << 20
	b.buffer, b.refs = b.buffer[:0], b.refs[:0]
	if cap(b.buffer) > keepUpTo {
		b.buffer = nil
	}
}

func (b *Batch) replaceBuffer() {
	b.buffer = append(disk.Buffer(cap(b.buffer))[:0], b.buffer...)
}

// seal gives the records their checksums for a place in the log, and returns whole pages.
func (b *Batch) seal(start int64) []byte {
	b.start = start
	for _, ref := range b.refs {
		disk.Seal(b.buffer[ref.Position:ref.End()], kindRecord, uint64(start+ref.Position))
	}
	pages := b.buffer[:disk.AlignUp(len(b.buffer), disk.PageSize)]
	clear(pages[len(b.buffer):])
	return pages
}
