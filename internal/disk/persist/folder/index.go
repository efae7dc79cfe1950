package folder

import (
	"io"

	"github.com/warmcached/warmcached/internal/disk"
)

// Head is the committed end of an items file, and what is known of its contents.
type Head struct {
	ID         uint64 // names the file and salts its blocks; zero if there is no file
	Index      Place  // of the last index block
	Size       int64
	BaseSize   int64
	Items      int64 // superseded ones included
	Tombstones int64
	Generation uint32 // the newest; the base is 0
}

// Place is where a block is.
type Place struct {
	Offset int64
	Mirror int64 // of its second copy; equal to Offset if it has none
	Len    uint32
}

const placeLen = 20

func appendPlace(dst []byte, p Place) []byte {
	return le.AppendUint32(le.AppendUint64(le.AppendUint64(dst, uint64(p.Offset)), uint64(p.Mirror)), p.Len)
}

func decodePlace(b []byte) Place {
	return Place{int64(le.Uint64(b)), int64(le.Uint64(b[8:])), le.Uint32(b[16:])}
}

func (p Place) within(size int64) bool {
	return min(p.Offset, p.Mirror) >= 0 && max(p.Offset, p.Mirror) <= size-int64(p.Len)
}

// blockRef is a line of the index.
type blockRef struct {
	Place
	generation uint32
	count      uint32
	kind       disk.Kind
	band       Band
}

const refLen = placeLen + 10

// encodeIndex returns the payload of an index block: the place of the one before it,
// and the blocks written since.
func encodeIndex(previous Place, refs []blockRef) []byte {
	b := appendPlace(make([]byte, 0, placeLen+len(refs)*refLen), previous)
	for _, ref := range refs {
		b = le.AppendUint32(le.AppendUint32(appendPlace(b, ref.Place), ref.generation), ref.count)
		b = append(b, byte(ref.kind), byte(ref.band))
	}
	return b
}

// decodeIndex appends the lines of the index block at an offset. Each must lie before
// that, so following the chain comes to an end.
func decodeIndex(refs []blockRef, payload []byte, offset int64) (all []blockRef, previous Place, ok bool) {
	if len(payload)%refLen != placeLen {
		return refs, Place{}, false
	}
	all, previous = refs, decodePlace(payload)
	for b := payload[placeLen:]; len(b) > 0; b = b[refLen:] {
		ref := blockRef{decodePlace(b), le.Uint32(b[20:]), le.Uint32(b[24:]), disk.Kind(b[28]), Band(b[29])}
		if !ref.within(offset) || ref.kind != kindItems && (ref.kind != kindTombstones || ref.count > ref.Len) {
			return refs, Place{}, false
		}
		all = append(all, ref)
	}
	return all, previous, previous.within(offset)
}

// salt binds a block to its file and its place in it.
func salt(id uint64, position int64) uint64 { return id + uint64(position) }

// readMirrored returns the payload of whichever copy of a block is intact, and the
// offsets of those that are not. Unless both is set, it stops at the first good one.
func readMirrored(in io.ReaderAt, id uint64, p Place, kind disk.Kind, both bool) (payload []byte, ok bool, damaged []int64) {
	for _, offset := range []int64{p.Offset, p.Mirror} {
		var r disk.Reader
		found, b, err := r.ReadBlock(in, disk.Extent{Offset: offset, Len: int64(p.Len)}, salt(id, offset))
		if err != nil || found != kind {
			damaged = append(damaged, offset)
			continue
		}
		payload, ok = b, true
		if !both {
			break
		}
	}
	return payload, ok, damaged
}
